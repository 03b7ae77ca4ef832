"""A trial as a state machine: each change gives an event. Live requests and replay both drive it."""

from dataclasses import replace

from app.core.amendment import Amendment
from app.core.cohorts import Cohort
from app.core.deviations import Plan
from app.core.faults import invalid
from app.core.protocol import Protocol
from app.trial import happenings
from app.trial.corrections import kind_of_change
from app.trial.decider import Decider
from app.trial.doubts import Doubt
from app.trial.happenings import Data, Happening
from app.trial.history import Entry, History
from app.trial.minutes import Minutes
from app.trial.openings import Opening
from app.trial.placement import plan_for_joiners
from app.trial.records import Guidance
from app.trial.restored import HELD, was_dosed_since
from app.trial.undecided import ImportDoubts


class Ledger(Decider):
    @classmethod
    def register(cls, title: str | None, protocol: Protocol) -> tuple["Ledger", Happening]:
        ledger = cls(History([Amendment(protocol=protocol)]), [], None, Minutes())
        ledger._changing("registration")
        data = {"title": title, "protocol": protocol.model_dump(mode="json")}
        return ledger, ledger.note(happenings.TRIAL_REGISTERED, data)

    def _note_warnings(self, number: int, old: Cohort | None, new: Cohort, *, is_unproven: bool) -> Data:
        assert self._undecided is not None
        return self._undecided.note_patients(number, old, new, self.history.protocol, is_unproven=is_unproven)

    def _note_shifted_level(self, number: int, level: int) -> Data:
        assert self._undecided is not None
        return self._undecided.note_level_alone(self.history, self.decision, number, level)

    def _plan_for(self, cohort: Cohort, old: Cohort | None = None) -> Plan | None:
        """What was in force for its new patients."""
        known = {each.key for each in old.subjects or ()} if old else set()
        newcomers = (each for each in cohort.subjects or () if each.key not in known)
        restore = self.restore if self.decision.status == "waiting" else None
        return HELD if restore and was_dosed_since(restore, newcomers) else self._plan_before

    def report(
        self, cohort: Cohort, *, by_level_alone: bool = False, stays_open: bool = False, is_unproven: bool = False
    ) -> Happening:
        is_alone, number, guidance = self._undecided is None, len(self.history.entries) + 1, None
        undecided, plan, last = self._changing("cohort", number), self._plan_for(cohort), self._decision_before
        assert last is not None
        # Of cohorts that arrive together, only the first followed a stored decision; and not even that one if
        # the outcomes or the patients that the trial was waiting for arrive with it. No outcome lifts a hold.
        has_filled = last.cohort_is_open and self.history.current_cohort in undecided.departures_before
        is_first = plan and plan.dose_level and not undecided.has_main_cohort and (plan.set_by or not has_filled)
        if plan and (is_alone or is_first or plan.set_by in ("hold", "reopening", "restore")):
            guidance = Guidance(decision_sequence=last.sequence, advice=last.advice, plan=plan)
        undecided.has_main_cohort |= not cohort.backfill
        doubt = self._note_shifted_level(number, cohort.dose_level) if by_level_alone else {}
        opening = None
        if stays_open:
            followed = guidance.plan if guidance else Plan.at(self.position) if self.can_decide else None
            opening = Opening.under(followed, self.history.protocol, cohort.dose_level)
        self.history.entries.append(Entry(cohort, self.history.version, opening=opening))
        self.guidance.append(guidance)
        data = {
            "number": number,
            "protocol_version": self.history.version,
            "after": self.history.describe(number),
            "guidance": guidance and guidance.model_dump(mode="json"),
            "decision_sequence": self.decision.sequence + 1,
        }
        return self.note(
            happenings.COHORT_REPORTED,
            data | doubt | self._note_warnings(number, None, cohort, is_unproven=is_unproven),
        )

    def note_import(self, data: Data) -> Happening:
        self._import_doubts = ImportDoubts(data["source_doubts"], data["doubts"], data.get("ended_doubts", ()))
        return self.note(happenings.IMPORT_RECEIVED, data)

    @property
    def doubts(self) -> list[Doubt]:
        """Between two changes. One about what an import stored lasts until a clinician signs."""
        unsigned = self.unacknowledged_decision
        flagged = unsigned.open_warnings.import_doubts if unsigned else ()
        return [each for each in self.minutes.open_doubts if not each.is_of_a_change or each.message in flagged]

    def settle(self, doubt_id: str, reason: str) -> Happening:
        doubt = next((each for each in self.doubts if each.id == doubt_id), None)
        if doubt is None:
            raise invalid("id", f"There is no open doubt {doubt_id}.")
        self._changing("update").settled = doubt, reason
        return self.note(happenings.DOUBT_SETTLED, {"doubt": doubt.model_dump(mode="json"), "reason": reason})

    def source_failed(self) -> Happening:
        gate = self.gate
        return self.note(happenings.SYNC_FAILED, {"ceiling": gate.offer.dose or gate.facts.current})

    def source_recovered(self) -> Happening:
        """A decision is owed if the failure had held the dose back, so that webhooks tell of the change."""
        before = self.minutes.gate.offer
        recovered = self.note(happenings.SYNC_RECOVERED, {"ceiling": None})
        if not self.owes_a_decision and self.minutes.gate.offer != before:
            self._changing("update")
        return recovered

    def confirm_dose(self, number: int) -> Happening:
        self._changing("update").doses_in_doubt[number] = False
        return self.note(happenings.DOSE_CONFIRMED, {"number": number, "after": self.history.describe(number)})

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
        entry = old.revised(cohort.at_level(ladder_then.level_of(dose)))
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
            plan = (
                self._plan_for(cohort, old.cohort) if cohort.backfill or number == self.history.current_cohort else None
            )
            if plan and undecided.hindsight and not self.minutes.gate.halt:
                plan = plan_for_joiners(self.history, number, cohort, plan)
            opening, guidance = old.opening, self.guidance[number - 1]
            if guidance and entry.cohort.dose_level != old.cohort.dose_level:
                size = Opening.under(guidance.plan, ladder_then, entry.cohort.dose_level).size
                opening = opening.model_copy(update={"size": size})
            entry = replace(entry, opening=opening.after(old.cohort, cohort, dose, plan))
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
        return self.note(
            kind, {"number": number, "reason": reason, "before": before, "after": self.history.describe(number)}
        )

    def amend(self, amendment: Amendment, reason: str) -> Happening:
        before = {"protocol": self.history.protocol.model_dump(mode="json")}
        self._changing("amendment").undoes = amendment.restarts or amendment.withdraws is not None
        self.history.amend(amendment)
        data = {"reason": reason, "before": before, "after": amendment.model_dump(mode="json")}
        return self.note(happenings.PROTOCOL_AMENDED, {"protocol_version": self.history.version, **data})
