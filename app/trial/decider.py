"""Where a trial stands, and the decisions and signatures that move it on. The ledger adds the changes to its data."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

from app import __version__
from app.core.decision import Decision, decide
from app.core.deviations import Plan
from app.core.pathways import Pathway, pathways
from app.core.position import Position
from app.core.rules import RULES_VERSION
from app.core.safety.rule import SafetyFlag
from app.trial import happenings
from app.trial.foresight import Foresight
from app.trial.gate.agenda import Agenda
from app.trial.gate.fold import Gate
from app.trial.gate.restraints import FatalToxicity, NoAdvice, Reopening, Restored, Stop
from app.trial.gate_flags import gate_flags, halt_flags
from app.trial.happenings import Data, Happening
from app.trial.hindsight import Hindsight, advice_at
from app.trial.history import History
from app.trial.in_force import ending_in_force, in_force_at, plan_of
from app.trial.kept_endings import with_its_ending_kept
from app.trial.minutes import Minutes
from app.trial.older_releases import TodaysRules
from app.trial.records import Cause, Guidance, InForce, LoggedDecision, Restore, Signing
from app.trial.restored import held, restore_flag
from app.trial.review import Review, is_by_newer_rules, is_by_older_rules
from app.trial.signing import Intent, signing_of
from app.trial.stand_in import stand_in
from app.trial.undecided import ImportDoubts, Undecided, Warnings


class Decider:
    def __init__(
        self,
        history: History,
        guidance: list[Guidance | None],
        decision: LoggedDecision | None,
        minutes: Minutes,
        *,
        has_a_sound_log: bool = True,
    ) -> None:
        self.history, self.minutes, self.has_a_sound_log = history, minutes, has_a_sound_log
        self.guidance = guidance
        """For each cohort. None if it arrived with other changes, and so followed no stored decision."""
        self._decision = decision
        self.raised_warnings: frozenset[str] = frozenset()
        """The codes of the warnings that the latest change gave rise to."""
        self._undecided: Undecided | None = None
        self._plan_before: Plan | None = None
        self._decision_before = decision
        """These two are what the patients of the change under way are taken to have followed."""
        self._import_doubts: ImportDoubts | None = None

    def copy(self) -> Self:
        """Between two changes."""
        assert not self.owes_a_decision
        return self._but_with(self.history.copy(), self._decision, self.minutes)

    def _but_with(self, history: History, decision: LoggedDecision | None, minutes: Minutes) -> Self:
        return type(self)(history, list(self.guidance), decision, minutes, has_a_sound_log=self.has_a_sound_log)

    def note(self, kind: str, data: Data) -> Happening:
        happening = Happening(kind, data)
        self.minutes = self.minutes.after(happening)
        return happening

    @property
    def decision(self) -> LoggedDecision:
        assert self._decision is not None
        return self._decision

    @property
    def unacknowledged_decision(self) -> LoggedDecision | None:
        """The latest, unless a clinician has signed it. One with no advice cannot show all its warnings."""
        last = self._decision
        return None if last is None or (self.minutes.has_signed(last) and not last.is_unadvised) else last

    @property
    def owes_a_decision(self) -> bool:
        return self._undecided is not None or self._import_doubts is not None

    @property
    def can_decide(self) -> bool:
        """If not, the ledger can still follow a log, and take outcomes, holds and stops."""
        is_behind = self._decision is not None and is_by_newer_rules(self._decision)
        return self.has_a_sound_log and self.history.can_be_run and not is_behind

    @property
    def _unhalted(self) -> Position:
        is_corrected = self._undecided is not None and "correction" in self._undecided.causes
        return with_its_ending_kept(self.history, self._decision, is_corrected=is_corrected)

    @property
    def position(self) -> Position:
        """With the committee's hold or stop."""
        halt = self.minutes.gate.halt
        return replace(self._unhalted, halt="stop" if isinstance(halt, Stop) else "hold") if halt else self._unhalted

    @property
    def gate(self) -> Gate:
        """Between two changes: the log's, and what only this server can know."""
        gate = self.minutes.gate
        if not self.can_decide:
            return gate.with_restraints(NoAdvice()) if self.has_a_sound_log else gate
        if (review := self.review()) and (limit := TodaysRules(review.offer)).cut(gate.offer, gate.facts) != gate.offer:
            return gate.with_restraints(limit)
        return gate

    @property
    def in_force(self) -> InForce:
        return in_force_at(self.gate, self.decision, self.history, self.minutes)

    @property
    def plan(self) -> Plan:
        return plan_of(self.in_force, self.decision)

    @property
    def agenda(self) -> Agenda:
        return Agenda(self.gate)

    def pathways(self, cohorts: int) -> tuple[Pathway, ...]:
        gate = self.gate
        is_plain = not (gate.restraints or gate.resolution or gate.facts.has_sentinels)
        ahead = None if is_plain else Foresight(gate, len(self.history.entries))
        return pathways(self.history.position, cohorts, self.plan, ahead)

    @property
    def restore(self) -> Restore | None:
        """The one that no clinician has released the trial from."""
        if self._undecided and self._undecided.restore:
            return self._undecided.restore
        return self.decision.restore if Agenda(self.minutes.gate).awaits_release else None

    def but_for_the_restore(self) -> Self:
        """Between two changes. Patients who are sent again were dosed under this, and not in breach of the hold."""
        if self.decision.restore is None or not self.can_decide:
            return self
        decision = self.decision.model_copy(update=dict(decide(self.position)) | {"restore": None})
        minutes = replace(self.minutes, gate=self.minutes.gate.without(Restored)).decided(decision)
        return self._but_with(self.history, decision, minutes)

    def note_restore(self, restore: Restore) -> Happening:
        self._changing("restore").restore = restore
        return self.note(happenings.TRIAL_RESTORED, restore.model_dump(mode="json"))

    def review(self) -> Review | None:
        """None if today's rules made the decision in force, or cannot be asked."""
        if not (is_by_older_rules(self.decision) and self.can_decide):
            return None
        trial_run = self._but_with(self.history, self.decision, self.minutes)
        trial_run.ask_again()
        trial_run.decide()
        offer, is_signed = trial_run.minutes.gate.offer, self.minutes.has_signed(self.decision)
        review = Review.of(self.decision, trial_run.decision, offer, is_signed=is_signed)
        return replace(review, is_outdated=True) if self.minutes.has_tightened(self.decision) else review

    def ask_again(self, cause: Cause = "review") -> None:
        """For a decision on the same data."""
        self._changing(cause)

    def _changing(self, cause: Cause, *cohorts: int) -> Undecided:
        if self._undecided is None:
            last = self._decision
            is_about_patients = cause in ("cohort", "update", "correction") and self.can_decide
            followed = self.but_for_the_restore() if is_about_patients and last and not last.is_unadvised else None
            self._plan_before, self._decision_before = (followed.plan, followed.decision) if followed else (None, last)
            self._undecided = Undecided(
                Hindsight(self.history, self.guidance) if self.can_decide else None,
                is_acknowledged=last is not None and self.unacknowledged_decision is None,
                has_unweighed_deaths=bool(self.minutes.gate.open(FatalToxicity)),
                has_unweighed_losses=bool(self.minutes.gate.open(Restored)),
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

    def decide(self) -> Happening:
        """The one decision for all changes since the last."""
        decision, self.minutes = self._drafted()
        self._decision, self._undecided, self._import_doubts = decision, None, None
        return Happening(happenings.DECISION_MADE, decision.model_dump(mode="json"))

    def draft(self) -> LoggedDecision:
        """The owed decision, to compare with one that other rules made."""
        return self._drafted()[0]

    def adopt(self, decision: LoggedDecision) -> None:
        """Go on from such a decision."""
        self.minutes = self.minutes.decided(decision)
        self._decision, self._undecided, self._import_doubts = decision, None, None

    def _drafted(self) -> tuple[LoggedDecision, Minutes]:
        undecided, warnings = self._undecided or self._changing("update"), Warnings()
        undecided.import_doubts, undecided.open_doubts = self._import_doubts, self.minutes.open_doubts
        if self._decision is not None:
            warnings = undecided.warnings(
                self.history, self._decision, self.minutes.unfollowed_signature, self.deviations
            )
        self.raised_warnings = warnings.raised
        decision = self._logged(warnings, ())
        minutes = self.minutes.decided(decision)
        gate = minutes.gate
        if flags := tuple(gate_flags(self.minutes.gate, gate)):
            decision = self._logged(warnings, flags)
        waits = {
            "awaits_signature": bool(gate.open(Reopening)) or any(each.is_released for each in gate.open(Restored))
        }
        in_force = in_force_at(gate, decision, self.history, minutes)
        return decision.model_copy(
            update={
                "in_force": in_force,
                "explanation": ending_in_force(decision, in_force),
                "open_warnings": decision.open_warnings.model_copy(update=waits),
            }
        ), minutes

    def _logged(self, warnings: Warnings, further_flags: Sequence[SafetyFlag]) -> LoggedDecision:
        restore, notes = self.restore, (*halt_flags(self.minutes.gate), *further_flags, *warnings.flags)
        decision: Decision
        if self.can_decide:
            position = held(self.position) if restore else self.position
            notes = (restore_flag(restore, position.status), *notes) if restore else notes
            decision = decide(position, newly_excluded=warnings.still_open.closure_is_news, notes=notes)
        else:
            notes = (restore_flag(restore, "waiting"), *notes) if restore else notes
            decision = stand_in(self.decision, self.history, notes)
        return LoggedDecision(
            **dict(decision),
            **self.occasion(),
            **{"advice": advice_at(self._unhalted)} if self.can_decide else {},
            software_version=__version__,
            # Versions never go down along a log.
            rules_version=max(RULES_VERSION, self._decision.rules_version if self._decision else 0),
            changed_decisions=warnings.changed_decisions,
            open_warnings=warnings.still_open,
            restore=restore,
        )

    def sign(self, intent: Intent, decision_hash: str) -> Happening:
        """Raises InvalidInput. A decision is then owed if the trial was held, resumed, stopped or released."""
        signing, ahead = signing_of(intent, self.gate, self.history, self.decision, decision_hash), self.copy()
        self.note_signature(signing)
        if self.owes_a_decision:
            ahead.note_signature(signing)
            ahead.decide()
        in_force = ahead.in_force if self.owes_a_decision else self.in_force
        return Happening(
            happenings.DECISION_SIGNED, signing.model_copy(update={"in_force": in_force}).model_dump(mode="json")
        )

    def note_signature(self, signing: Signing) -> None:
        self.minutes = self.minutes.signed(signing)
        if signing.calls_for_a_decision:
            losses = self.minutes.gate.facts.missing * (signing.meaning == "release")
            self._changing("committee").losses = losses
