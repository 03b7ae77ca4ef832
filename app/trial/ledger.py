"""A trial as a state machine: each change gives an event. Live requests and replay both drive it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from app import __version__
from app.core.amendment import Amendment
from app.core.cohorts import Cohort
from app.core.decision import decide
from app.core.deviations import Plan
from app.core.faults import invalid
from app.core.pathways import Pathway, pathways
from app.core.position import Position
from app.core.protocol import Protocol
from app.core.rules import RULES_VERSION
from app.trial import happenings
from app.trial.committee import Committee
from app.trial.corrections import kind_of_change
from app.trial.happenings import Data, Happening
from app.trial.hindsight import Hindsight
from app.trial.history import Entry, History
from app.trial.in_force import (
    awaits_signature,
    committee_flags,
    ending_in_force,
    plan_of,
    under_the_more_cautious,
    work_out,
)
from app.trial.kept_endings import with_its_ending_kept
from app.trial.openings import Opening
from app.trial.placement import plan_for_joiners
from app.trial.records import Cause, Guidance, InForce, LoggedDecision, Signing
from app.trial.review import Review, is_by_older_rules
from app.trial.signing import Agenda, Motion
from app.trial.source import Source
from app.trial.undecided import Undecided, Warnings
from app.trial.while_filling import with_any_death, with_the_cohort_s_signatures, with_the_sentinel_s_wait


class Ledger:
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
        self.source = source

    @classmethod
    def register(cls, title: str | None, protocol: Protocol) -> tuple["Ledger", Happening]:
        ledger = cls(History([Amendment(protocol=protocol)]), [], None, Committee(), Source())
        ledger._changing("registration")
        data = {"title": title, "protocol": protocol.model_dump(mode="json")}
        return ledger, Happening(happenings.TRIAL_REGISTERED, data)

    def copy(self) -> "Ledger":
        """Between two changes."""
        assert not self.owes_a_decision
        return Ledger(self.history.copy(), list(self.guidance), self._decision, self.committee, self.source)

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
        in_force = with_the_sentinel_s_wait(self.source.restrain(in_force), history)
        return with_any_death(in_force, self.committee, decision)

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
        trial_run = Ledger(self.history, self.guidance, self.decision, self.committee, self.source)
        trial_run.ask_again()
        trial_run.decide()
        return Review.of(self.decision, trial_run.decision, is_signed=self.committee.has_signed(self.decision))

    def ask_again(self) -> None:
        """For a decision on the same data, under today's rules."""
        self._changing("review")

    def _changing(self, cause: Cause, *cohorts: int) -> Undecided:
        if self._undecided is None:
            last = self._decision
            self._plan_before = self.plan if cause in ("cohort", "update", "correction") else None
            self._undecided = Undecided(
                Hindsight(self.history, self.guidance) if self.can_decide else None,
                is_acknowledged=last is not None and self.committee.has_signed(last),
                awaits_signature=last is not None and awaits_signature(self.history, self.committee, last),
            )
        undecided = self._undecided
        undecided.causes.add(cause)
        for number in set(cohorts) - undecided.departures_before.keys():
            is_known = number <= len(self.history.entries) and undecided.hindsight is not None
            undecided.departures_before[number] = self.deviations(number, with_names=False) if is_known else []
        return undecided

    def _note_warnings(self, number: int, old: Cohort | None, new: Cohort, *, is_unproven: bool) -> Data:
        assert self._undecided is not None
        return self._undecided.note_patients(number, old, new, self.history.protocol, is_unproven=is_unproven)

    def _note_shifted_level(self, number: int, level: int) -> Data:
        assert self._undecided is not None
        return self._undecided.note_level_alone(self.history, self.decision, number, level)

    def report(
        self, cohort: Cohort, *, by_level_alone: bool = False, stays_open: bool = False, is_unproven: bool = False
    ) -> Happening:
        is_alone, number, guidance = self._undecided is None, len(self.history.entries) + 1, None
        undecided, plan = self._changing("cohort", number), self._plan_before
        # Of cohorts that arrive together, only the first followed a stored decision; and not even that one if
        # the outcomes or the patients that the trial was waiting for arrive with it. No outcome lifts a hold.
        has_filled = self.decision.cohort_is_open and self.history.current_cohort in undecided.departures_before
        is_first = plan and plan.dose_level and not undecided.has_main_cohort and (plan.set_by or not has_filled)
        if plan and (is_alone or is_first or plan.set_by in ("hold", "reopening")):
            guidance = Guidance(decision_sequence=self.decision.sequence, advice=self.decision.advice, plan=plan)
        undecided.has_main_cohort |= not cohort.backfill
        doubt = self._note_shifted_level(number, cohort.dose_level) if by_level_alone else {}
        opening = None
        if stays_open:
            opening = Opening.under(
                guidance.plan if guidance else Plan.at(self.position), self.position, cohort.dose_level
            )
        self.history.entries.append(Entry(cohort, self.history.version, opening=opening))
        self.guidance.append(guidance)
        data = {
            "number": number,
            "protocol_version": self.history.version,
            "after": self.history.describe(number),
            "guidance": guidance and guidance.model_dump(mode="json"),
            "decision_sequence": self.decision.sequence + 1,
        }
        return Happening(
            happenings.COHORT_REPORTED,
            data | doubt | self._note_warnings(number, None, cohort, is_unproven=is_unproven),
        )

    def note_import(self, about_the_source: Sequence[str], about_its_changes: Sequence[str]) -> None:
        """Its doubts. Those about the source replace the last import's."""
        self.source = self.source._replace(doubts=(tuple(about_the_source), tuple(about_its_changes)))

    def source_failed(self) -> Happening:
        dose = self.in_force.dose or self.decision.dose(self.decision.current_dose or self.history.protocol.start_dose)
        self.source = self.source._replace(ceiling=dose.amount)
        return Happening(happenings.SYNC_FAILED, {"ceiling": dose.amount})

    def source_recovered(self) -> Happening:
        """A decision is owed if the failure had held the dose back."""
        if not self.owes_a_decision and self.in_force.basis == "source_failing":
            self._changing("update")
        self.source = self.source._replace(ceiling=None)
        return Happening(happenings.SYNC_RECOVERED, {"ceiling": None})

    def confirm_dose(self, number: int) -> Happening:
        self._changing("update").doses_in_doubt[number] = False
        return Happening(happenings.DOSE_CONFIRMED, {"number": number, "after": self.history.describe(number)})

    def revise(
        self,
        number: int,
        cohort: Cohort,
        reason: str | None,
        *,
        by_level_alone: bool = False,
        is_unproven: bool = False,
    ) -> Happening:
        """The cohort as it now stands, with its level on today's ladder."""
        old, dose = self.history.entries[number - 1], self.history.protocol.dose(cohort.dose_level)
        ladder_then = self.history.versions[old.protocol_version].protocol
        if all(earlier.amount != dose.amount for earlier in ladder_then.doses):
            raise invalid("dose_level", f"{dose} joined the ladder only after cohort {number} was reported.")
        entry = Entry(cohort.at_level(ladder_then.level_of(dose)), old.protocol_version)
        kind = "correction" if old.voided else kind_of_change(old.cohort, entry.cohort)
        if kind == "correction" and not reason:
            raise invalid("reason", "A reason is needed, unless pending subjects are resolved or subjects added.")
        undecided = self._changing("correction" if kind == "correction" else "update", number)
        if undecided.hindsight:
            # Patients who take the open cohort's places follow the last decision, and so do not show it wrong.
            is_filling = kind == "addition" and self.decision.cohort_is_open and number == self.history.current_cohort
            undecided.hindsight.note_revision(number, was_knowable=kind != "resolution" and not is_filling)
        if entry.cohort.dose_level != old.cohort.dose_level:
            undecided.doses_in_doubt[number] = False
        if old.opening and cohort.subjects:
            plan = self._plan_before if cohort.backfill or number == self.history.current_cohort else None
            plan = plan_for_joiners(self.history, number, cohort, plan) if plan and undecided.hindsight else plan
            entry = replace(entry, opening=old.opening.after(old.cohort, cohort, dose, plan))
        doubt = self._note_shifted_level(number, cohort.dose_level) if by_level_alone else {}
        told = self._replace(
            happenings.COHORT_CORRECTED if kind == "correction" else happenings.COHORT_UPDATED, number, entry, reason
        )
        warnings = self._note_warnings(number, old.cohort, cohort, is_unproven=is_unproven)
        return told._replace(data=told.data | doubt | warnings)

    def close(self, number: int, reason: str) -> Happening:
        """The design then decides on the patients that the cohort has."""
        old = self.history.entries[number - 1]
        if old.voided or old.opening is None or not old.opening.places(old.cohort):
            raise invalid("number", f"Cohort {number} has no open place.")
        self._changing("update", number)
        closed = replace(old, opening=old.opening.model_copy(update={"is_closed": True}))
        return self._replace(happenings.COHORT_CLOSED, number, closed, reason)

    def void(self, number: int, reason: str) -> Happening:
        old = self.history.entries[number - 1]
        if hindsight := self._changing("correction").hindsight:
            hindsight.note_revision(number, was_knowable=True)
        guidance, is_own_ladder = self.guidance[number - 1], old.protocol_version == self.history.version
        is_plain = self._plan_before is not None and self._plan_before.set_by is None
        if guidance and old.opening and is_own_ladder and is_plain and number == self.history.current_cohort:
            # Its patients may move to another cohort in this change. They were dosed before it misled the advice.
            self._plan_before = guidance.plan
        return self._replace(happenings.COHORT_VOIDED, number, replace(old, voided=True), reason)

    def _replace(self, kind: str, number: int, entry: Entry, reason: str | None) -> Happening:
        before = self.history.describe(number)
        self.history.replace(number, entry)
        return Happening(
            kind, {"number": number, "reason": reason, "before": before, "after": self.history.describe(number)}
        )

    def amend(self, amendment: Amendment, reason: str) -> Happening:
        before = {"protocol": self.history.protocol.model_dump(mode="json")}
        self._changing("amendment").undoes = amendment.restarts or amendment.withdraws is not None
        self.history.amend(amendment)
        data = {"reason": reason, "before": before, "after": amendment.model_dump(mode="json")}
        return Happening(happenings.PROTOCOL_AMENDED, {"protocol_version": self.history.version, **data})

    def deviations(self, number: int, *, with_names: bool = True) -> list[str]:
        guidance = self.guidance[number - 1]
        return self.history.deviations(number, guidance.plan if guidance else None, with_names=with_names)

    def occasion(self) -> Data:
        """The fields of the owed decision that no rule has a say in."""
        undecided = self._undecided or self._changing("update")
        return {
            "sequence": self._decision.sequence + 1 if self._decision else 0,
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
        notes = (*committee_flags(history, self.committee), *warnings.flags)
        decision = LoggedDecision(
            **dict(decide(self.position, newly_excluded=warnings.still_open.closure_is_news, notes=notes)),
            **self.occasion(),
            software_version=__version__,
            rules_version=RULES_VERSION,
            changed_decisions=warnings.changed_decisions,
            open_warnings=warnings.still_open,
        )
        in_force = self._in_force_on(decision)
        explanation = ending_in_force(decision, in_force)
        self.adopt(decision.model_copy(update={"in_force": in_force, "explanation": explanation}))
        self.raised_warnings = warnings.raised
        return Happening(happenings.DECISION_MADE, self.decision.model_dump(mode="json"))

    def sign(self, motion: Motion, decision_hash: str) -> Happening:
        """Raises InvalidInput. After a hold, a resumption or a stop, a decision is owed."""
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
        if signing.meaning in ("hold", "resume", "stop"):
            self._changing("committee")
