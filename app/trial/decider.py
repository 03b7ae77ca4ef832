"""Where a trial stands, and the decisions and signatures that move it on. The ledger adds the changes to its data."""

from dataclasses import replace
from functools import partial
from typing import Self

from app import __version__
from app.core.decision import decide
from app.core.deviations import Plan
from app.core.pathways import Pathway, pathways
from app.core.position import Position
from app.core.rules import RULES_VERSION
from app.trial import happenings
from app.trial.committee import Committee
from app.trial.deaths import with_any_death
from app.trial.happenings import Data, Happening
from app.trial.hindsight import Hindsight
from app.trial.history import History
from app.trial.in_force import (
    awaits_signature,
    committee_flags,
    ending_in_force,
    plan_of,
    under_the_more_cautious,
    work_out,
)
from app.trial.kept_endings import with_its_ending_kept
from app.trial.records import DECIDING, Cause, Guidance, InForce, LoggedDecision, Restore, Signing
from app.trial.restored import held, restore_flag, under_a_restore
from app.trial.review import Review, is_by_older_rules
from app.trial.signing import Agenda, Motion
from app.trial.source import Source
from app.trial.undecided import Undecided, Warnings
from app.trial.while_filling import with_the_cohort_s_signatures, with_the_override_behind_it, with_the_sentinel_s_wait


class Decider:
    def __init__(
        self,
        history: History,
        guidance: list[Guidance | None],
        decision: LoggedDecision | None,
        committee: Committee,
        source: Source,
    ) -> None:
        self.history, self.committee = history, committee
        self.guidance = guidance
        """For each cohort. None if it arrived with other changes, and so followed no stored decision."""
        self._decision = decision
        self.raised_warnings: frozenset[str] = frozenset()
        """The codes of the warnings that the latest change gave rise to."""
        self._undecided: Undecided | None = None
        self._plan_before: Plan | None = None
        self._decision_before = decision
        """These two are what the patients of the change under way are taken to have followed."""
        self.source = source

    def copy(self) -> Self:
        """Between two changes."""
        assert not self.owes_a_decision
        return type(self)(self.history.copy(), list(self.guidance), self._decision, self.committee, self.source)

    @property
    def decision(self) -> LoggedDecision:
        assert self._decision is not None
        return self._decision

    @property
    def unacknowledged_decision(self) -> LoggedDecision | None:
        """The latest, unless a clinician has signed it."""
        return None if self._decision is None or self.committee.has_signed(self._decision) else self._decision

    @property
    def owes_a_decision(self) -> bool:
        return self._undecided is not None or self.source.doubts is not None

    @property
    def can_decide(self) -> bool:
        """If not, the ledger can still follow a log."""
        return self.history.can_be_run

    @property
    def position(self) -> Position:
        """With the committee's hold or stop."""
        is_corrected = self._undecided is not None and "correction" in self._undecided.causes
        position = with_its_ending_kept(self.history, self._decision, is_corrected=is_corrected)
        if (halt := self.committee.halt) is None:
            return position
        return replace(position, halt="stop" if halt.signing.meaning == "stop" else "hold")

    @property
    def in_force(self) -> InForce:
        """Between two changes."""
        in_force, review = self._in_force_on(self.decision), self.review()
        if review and review.is_outdated and review.today.in_force:
            return under_the_more_cautious(in_force, review.today.in_force)
        return in_force

    def _in_force_on(self, decision: LoggedDecision) -> InForce:
        history = self.history
        in_force = work_out(history, self.committee, decision)
        if decision.cohort_is_open:
            began_under = self.guidance[history.current_cohort - 1]
            in_force = with_the_cohort_s_signatures(in_force, history, self.committee, decision, began_under)
            in_force = with_the_override_behind_it(in_force, history, self.committee, decision, began_under)
        in_force = with_the_sentinel_s_wait(self.source.restrain(in_force), history)
        return under_a_restore(with_any_death(in_force, history, self.committee, decision), self.committee, decision)

    @property
    def restore(self) -> Restore | None:
        """The one that no clinician has released the trial from."""
        if self._undecided and self._undecided.restore:
            return self._undecided.restore
        if self._decision is None or self.committee.has_released(self._decision):
            return None
        return self._decision.restore

    def but_for_the_restore(self) -> Self:
        """Between two changes. Patients who are sent again were dosed under this, and not in breach of the hold."""
        if self.decision.restore is None or not self.can_decide:
            return self
        decision = self.decision.model_copy(update=dict(decide(self.position)) | {"restore": None})
        return type(self)(self.history, self.guidance, decision, self.committee, self.source)

    def note_restore(self, restore: Restore) -> Happening:
        self._changing("restore").restore = restore
        return Happening(happenings.TRIAL_RESTORED, restore.model_dump(mode="json"))

    @property
    def plan(self) -> Plan:
        """The dose in force, as deviations, pathways and simulations take it."""
        return plan_of(self.in_force, self.decision)

    @property
    def agenda(self) -> Agenda:
        return Agenda(self.history, self.committee, self.decision)

    def pathways(self, cohorts: int) -> tuple[Pathway, ...]:
        ruling = self.committee.standing_ruling(self.history)
        return pathways(
            self.history.position, cohorts, self.plan, partial(ruling.restrain, self.history) if ruling else None
        )

    def review(self) -> Review | None:
        """None if today's rules made the decision in force, or cannot be asked."""
        if not is_by_older_rules(self.decision) or not self.can_decide:
            return None
        trial_run = type(self)(self.history, self.guidance, self.decision, self.committee, self.source)
        trial_run.ask_again()
        trial_run.decide()
        return Review.of(self.decision, trial_run.decision, is_signed=self.committee.has_signed(self.decision))

    def ask_again(self) -> None:
        """For a decision on the same data, under today's rules."""
        self._changing("review")

    def _changing(self, cause: Cause, *cohorts: int) -> Undecided:
        if self._undecided is None:
            last = self._decision
            followed = self.but_for_the_restore() if cause in ("cohort", "update", "correction") else None
            self._plan_before, self._decision_before = (followed.plan, followed.decision) if followed else (None, last)
            self._undecided = Undecided(
                Hindsight(self.history, self.guidance) if self.can_decide else None,
                is_acknowledged=last is not None and self.committee.has_signed(last),
                awaits_signature=last is not None and awaits_signature(self.history, self.committee, last),
                has_weighed_deaths=last is not None and self.committee.has_signed_for_dosing(self.history, last),
            )
        undecided = self._undecided
        undecided.causes.add(cause)
        for number in set(cohorts) - undecided.departures_before.keys():
            is_known = number <= len(self.history.entries) and undecided.hindsight is not None
            undecided.departures_before[number] = self.deviations(number, with_names=False) if is_known else []
        return undecided

    def deviations(self, number: int, *, with_names: bool = True) -> list[str]:
        guidance = self.guidance[number - 1]
        return self.history.deviations(number, guidance.plan if guidance else None, with_names=with_names)

    def occasion(self) -> Data:
        """The fields of the owed decision that no rule has a say in."""
        undecided = self._undecided or self._changing("update")
        following = self._decision.sequence + 1 if self._decision else 0
        return {
            "sequence": max(following, undecided.restore.numbered_from if undecided.restore else 0),
            "cause": undecided.cause,
            "protocol_version": self.history.version,
        }

    def adopt(self, decision: LoggedDecision) -> None:
        """Go on from a decision that other rules made."""
        self._decision, self._undecided, self.source = decision, None, self.source._replace(doubts=None)

    def decide(self) -> Happening:
        """The one decision for all changes since the last."""
        undecided = self._undecided or self._changing("update")
        undecided.import_doubts = self.source.doubts
        history, warnings = self.history, Warnings()
        if self._decision is not None:
            signed = self.committee.unfollowed_signature(history)
            warnings = undecided.warnings(history, self._decision, signed, self.deviations)
        position, notes = self.position, (*committee_flags(history, self.committee), *warnings.flags)
        if restore := self.restore:
            position, notes = held(position), (restore_flag(restore, position), *notes)
        decision = LoggedDecision(
            **dict(decide(position, newly_excluded=warnings.still_open.closure_is_news, notes=notes)),
            **self.occasion(),
            software_version=__version__,
            rules_version=RULES_VERSION,
            changed_decisions=warnings.changed_decisions,
            open_warnings=warnings.still_open,
            restore=restore,
        )
        in_force = self._in_force_on(decision)
        explanation = ending_in_force(decision, in_force)
        self.adopt(decision.model_copy(update={"in_force": in_force, "explanation": explanation}))
        self.raised_warnings = warnings.raised
        return Happening(happenings.DECISION_MADE, self.decision.model_dump(mode="json"))

    def sign(self, motion: Motion, decision_hash: str) -> Happening:
        """Raises InvalidInput. After a hold, a resumption, a stop or a release, a decision is owed."""
        signing, ahead = self.agenda.signing(motion, decision_hash), self.copy()
        self.note_signature(signing)
        if self.owes_a_decision:
            ahead.note_signature(signing)
            ahead.decide()
        in_force = ahead.in_force if self.owes_a_decision else self.in_force
        return Happening(
            happenings.DECISION_SIGNED, signing.model_copy(update={"in_force": in_force}).model_dump(mode="json")
        )

    def note_signature(self, signing: Signing) -> None:
        self.committee = self.committee.after(signing, len(self.history.entries))
        if signing.meaning in DECIDING:
            undecided = self._changing("committee")
            if signing.meaning == "release":
                undecided.losses = tuple(each.message for each in signing.cautions)
                # A release at a lower dose has already weighed them.
                undecided.awaits_signature |= bool(undecided.losses) and not signing.is_cautious
