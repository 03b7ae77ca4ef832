"""A trial as a state machine: each change gives an event. Live requests and replay both drive it."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from app import __version__
from app.core.cohorts import Cohort
from app.core.decision import decide
from app.core.deviations import Plan, deviation_flags, deviations
from app.core.faults import invalid
from app.core.position import Amendment
from app.core.protocol import Protocol
from app.core.rules import RULES_VERSION, can_run
from app.core.safety.rule import SafetyFlag
from app.trial import happenings
from app.trial.corrections import kind_of_change
from app.trial.happenings import Data, Happening
from app.trial.hindsight import Hindsight, changed_decision_flags, closes_a_dose, reopening
from app.trial.history import Entry, History
from app.trial.records import Cause, ChangedDecision, Guidance, LoggedDecision, Meaning, Signing
from app.trial.review import Review, is_by_older_rules
from app.trial.warnings import OpenWarnings

# When one transaction holds several changes, the decision is put down to the weightiest.
_CAUSES: tuple[Cause, ...] = ("review", "update", "cohort", "correction", "amendment", "registration")


@dataclass
class _Undecided:
    """What has changed since the last decision."""

    hindsight: Hindsight | None
    """None if the design cannot be run here."""
    is_acknowledged: bool
    """A clinician has signed the last decision, and so seen its warnings."""
    causes: set[Cause] = field(default_factory=set)
    departures_before: dict[int, list[str]] = field(default_factory=dict)
    """For each cohort that was reported or changed."""
    has_main_cohort: bool = False


class Ledger:
    def __init__(
        self,
        history: History,
        guidance: list[Guidance | None],
        decision: LoggedDecision | None,
        signed: Signing | None = None,
    ) -> None:
        self.history = history
        self.guidance = guidance
        """For each cohort. None if it arrived with other changes, and so followed no stored decision."""
        self._decision = decision
        self.signed = signed
        """The latest signature, until a cohort other than backfill is reported: patients may be on its dose."""
        self.raised_warnings: frozenset[str] = frozenset()
        """The codes of the warnings that the latest change gave rise to."""
        self._undecided: _Undecided | None = None

    @classmethod
    def register(cls, title: str | None, protocol: Protocol) -> tuple["Ledger", Happening]:
        ledger = cls(History([Amendment(protocol=protocol)]), [], None)
        ledger._changing("registration")
        data = {"title": title, "protocol": protocol.model_dump(mode="json")}
        return ledger, Happening(happenings.TRIAL_REGISTERED, data)

    def copy(self) -> "Ledger":
        """Between two changes."""
        assert not self.owes_a_decision
        return Ledger(self.history.copy(), list(self.guidance), self._decision, self.signed)

    @property
    def decision(self) -> LoggedDecision:
        assert self._decision is not None
        return self._decision

    @property
    def owes_a_decision(self) -> bool:
        return self._undecided is not None

    @property
    def plan(self) -> Plan:
        """What is meant to happen next: the decision in force, or the override signed in its place."""
        decision, signed, protocol = self.decision, self.signed, self.history.protocol
        if signed and signed.meaning == "override" and signed.dose and decision.action != "stop":
            level, room = protocol.level_of(signed.dose), protocol.max_sample_size - decision.enrolled
            # A later decision has not answered the override if it gives the same advice and knows of no further DLT.
            is_unanswered = not signed.advice.differs_from(decision.advice) and decision.dlts <= signed.known_dlts
            if is_unanswered and level not in decision.excluded_doses and room > 0 and not decision.has_ended:
                size = decision.next_cohort_size or min(room, protocol.cohort_size)
                return Plan(status="enrolling", dose_level=level, cohort_size=size)
        return Plan(status=decision.status, dose_level=decision.next_dose, cohort_size=decision.next_cohort_size)

    @property
    def overriding_level(self) -> int | None:
        """The next dose or the MTD that the committee chose in place of the decision's, while that choice holds."""
        signed, planned = self.signed, self.plan.dose_level
        if signed and signed.meaning == "override" and signed.decision_sequence == self.decision.sequence:
            return signed.dose_level
        return None if planned == self.decision.next_dose else planned

    @property
    def can_decide(self) -> bool:
        """If not, the ledger can still follow a log."""
        return all(can_run(version.protocol) for version in self.history.versions)

    def review(self) -> Review | None:
        """None if today's rules made the decision in force, or cannot be asked."""
        if not is_by_older_rules(self.decision) or not self.can_decide:
            return None
        trial_run = self.copy()
        trial_run.ask_again()
        trial_run.decide()
        return Review.of(self.decision, trial_run.decision)

    def ask_again(self) -> None:
        """For a decision on the same data, under today's rules."""
        self._changing("review")

    def _changing(self, cause: Cause, *cohorts: int) -> _Undecided:
        if self._undecided is None:
            is_signed = self.signed is not None and self.signed.decision_sequence == self.decision.sequence
            self._undecided = _Undecided(Hindsight(self.history, self.guidance) if self.can_decide else None, is_signed)
        self._undecided.causes.add(cause)
        for number in set(cohorts) - self._undecided.departures_before.keys():
            is_known = number <= len(self.history.entries) and self._undecided.hindsight is not None
            self._undecided.departures_before[number] = self.deviations(number, with_names=False) if is_known else []
        return self._undecided

    def _describe(self, number: int) -> Data:
        entry = self.history.entries[number - 1]
        dose = self.history.versions[entry.protocol_version].protocol.dose(entry.cohort.dose_level)
        return {"outcomes": entry.cohort.model_dump(mode="json"), "dose": dose.model_dump(), "voided": entry.voided}

    def report(self, cohort: Cohort) -> Happening:
        guidance, undecided = None, self._undecided
        # Of cohorts that arrive together, only the first followed a stored decision; and not even that one if
        # the outcomes that the trial was waiting for arrive with it.
        is_first = undecided is None or not undecided.has_main_cohort
        if undecided is None or (is_first and self.plan.status == "enrolling"):
            guidance = Guidance(decision_sequence=self.decision.sequence, advice=self.decision.advice, plan=self.plan)
        number = len(self.history.entries) + 1
        undecided = self._changing("cohort", number)
        if not cohort.backfill:
            undecided.has_main_cohort, self.signed = True, None
        self.history.entries.append(Entry(cohort, self.history.version))
        self.guidance.append(guidance)
        data = {
            "number": number,
            "protocol_version": self.history.version,
            "after": self._describe(number),
            "guidance": guidance and guidance.model_dump(mode="json"),
            "decision_sequence": self.decision.sequence + 1,
        }
        return Happening(happenings.COHORT_REPORTED, data)

    def revise(self, number: int, cohort: Cohort, reason: str | None) -> Happening:
        """The cohort as it now stands, with its level on today's ladder."""
        old, dose = self.history.entries[number - 1], self.history.protocol.dose(cohort.dose_level)
        ladder_then = self.history.versions[old.protocol_version].protocol
        if all(earlier.amount != dose.amount for earlier in ladder_then.doses):
            raise invalid("dose_level", f"{dose} joined the ladder only after cohort {number} was reported.")
        entry = Entry(cohort.at_level(ladder_then.level_of(dose)), old.protocol_version)
        kind = "correction" if old.voided else kind_of_change(old.cohort, entry.cohort)
        if kind == "correction" and not reason:
            raise invalid("reason", "A reason is needed, unless pending subjects are resolved or subjects added.")
        if hindsight := self._changing("correction" if kind == "correction" else "update", number).hindsight:
            hindsight.note_revision(number, was_knowable=kind != "resolution")
        return self._replace(
            happenings.COHORT_CORRECTED if kind == "correction" else happenings.COHORT_UPDATED, number, entry, reason
        )

    def void(self, number: int, reason: str) -> Happening:
        old = self.history.entries[number - 1]
        if hindsight := self._changing("correction").hindsight:
            hindsight.note_revision(number, was_knowable=True)
        return self._replace(
            happenings.COHORT_VOIDED, number, Entry(old.cohort, old.protocol_version, voided=True), reason
        )

    def _replace(self, kind: str, number: int, entry: Entry, reason: str | None) -> Happening:
        before = self._describe(number)
        self.history.replace(number, entry)
        return Happening(kind, {"number": number, "reason": reason, "before": before, "after": self._describe(number)})

    def amend(self, amendment: Amendment, reason: str) -> Happening:
        before = {"protocol": self.history.protocol.model_dump(mode="json")}
        self._changing("amendment")
        self.history.versions.append(amendment)
        data = {"reason": reason, "before": before, "after": amendment.model_dump(mode="json")}
        return Happening(happenings.PROTOCOL_AMENDED, {"protocol_version": self.history.version, **data})

    def deviations(self, number: int, *, with_names: bool = True) -> list[str]:
        if self.history.entries[number - 1].voided:
            return []
        before, guidance = self.history.before(number), self.guidance[number - 1]
        plan = guidance.plan if guidance else Plan.at(before)
        cohort = self.history.entries[number - 1].cohort
        return deviations(before, cohort if with_names else cohort.without_names(), plan)

    def occasion(self) -> Data:
        """The fields of the owed decision that no rule has a say in."""
        assert self._undecided is not None
        return {
            "sequence": self._decision.sequence + 1 if self._decision else 0,
            "cause": max(self._undecided.causes, key=_CAUSES.index),
            "protocol_version": self.history.version,
        }

    def adopt(self, decision: LoggedDecision) -> None:
        """Go on from a decision that other rules made."""
        self._decision, self._undecided = decision, None

    def decide(self) -> Happening:
        """The one decision for all changes since the last."""
        changed, warnings, departures = self._warnings()
        notes = [
            *deviation_flags(departures),
            *self._override_flags(),
            *warnings.reopened.flags(),
            *changed_decision_flags(changed),
        ]
        decision = decide(self.history.position, newly_excluded=warnings.closure_is_news, notes=notes)
        self._decision = LoggedDecision(
            **dict(decision),
            **self.occasion(),
            software_version=__version__,
            rules_version=RULES_VERSION,
            changed_decisions=changed,
            open_warnings=warnings,
        )
        self._undecided = None
        return Happening(happenings.DECISION_MADE, self._decision.model_dump(mode="json"))

    def _warnings(self) -> tuple[list[ChangedDecision], OpenWarnings, dict[int, list[str]]]:
        """Those that this change raises, with those that it does not clear."""
        undecided, last, position = self._undecided, self._decision, self.history.position
        assert undecided is not None
        assert undecided.hindsight is not None
        if last is None:
            return [], OpenWarnings(), {}
        changed = undecided.hindsight.changed_decisions(self.signed)
        reopened = reopening(last, position, may_extend=undecided.causes == {"amendment"})
        deviating = {
            number
            for number, before in undecided.departures_before.items()
            if set(self.deviations(number, with_names=False)) - set(before)
        }
        raised = {"earlier_decision_changed": changed, "exclusion_lifted": reopened, "deviation": deviating}
        self.raised_warnings = frozenset(code for code, causes in raised.items() if causes)
        if not undecided.is_acknowledged:
            changed = (*undecided.hindsight.still_changed(last.changed_decisions, self.signed), *changed)
            reopened |= last.open_warnings.reopened.as_far_as_it_holds(position)
            deviating |= set(last.open_warnings.deviating_cohorts)
        departures = {number: found for number in sorted(deviating) if (found := self.deviations(number))}
        is_news = (
            last.open_warnings.closure_is_news and "cohort" not in undecided.causes and bool(position.excluded_doses)
        )
        warnings = OpenWarnings(
            deviating_cohorts=list(departures),
            reopened=reopened,
            closure_is_news=is_news or closes_a_dose(last, position),
        )
        return list({(each.sequence, each.followed_by_cohort): each for each in changed}.values()), warnings, departures

    def _override_flags(self) -> Iterator[SafetyFlag]:
        if (signed := self.signed) is not None and signed.meaning == "override":
            message = (
                f"{signed.full_name} overrode decision {signed.decision_sequence} in favour of {signed.dose}, and no "
                "cohort has followed yet. This decision does not take that into account, and needs a new signature."
            )
            yield SafetyFlag(code="override_superseded", overrode=False, message=message)

    def signing(
        self, decision_hash: str, username: str, full_name: str, meaning: Meaning, level: int | None, reason: str | None
    ) -> Signing:
        """A signature on the decision in force. Raises InvalidInput for a dose that it may not pick."""
        decision = self.decision
        recommended = decision.next_dose or decision.mtd
        if meaning == "accept" and level not in (None, recommended):
            raise invalid("dose_level", "That is not the recommended dose. To pick it, override.")
        if meaning == "override":
            self._check_override(level, recommended)
        level, standing = level or recommended, self.signed
        sets_aside = standing and standing.decision_sequence == decision.sequence and standing.dose_level != level
        if not reason and (meaning == "override" or sets_aside):
            raise invalid("reason", "A reason is needed to override a decision, or to set an override aside.")
        return Signing(
            decision_sequence=decision.sequence,
            decision_hash=decision_hash,
            advice=decision.advice,
            known_dlts=decision.dlts,
            username=username,
            full_name=full_name,
            meaning=meaning,
            dose_level=level,
            dose=decision.dose(level) if level else None,
            reason=reason,
        )

    def _check_override(self, level: int | None, recommended: int | None) -> None:
        decision = self.decision
        if level is None or not 1 <= level <= len(decision.doses):
            raise invalid("dose_level", f"An override needs a level from 1 to {len(decision.doses)}.")
        if level in decision.excluded_doses:
            raise invalid("dose_level", f"{decision.dose(level)} is excluded. No override can pick it.")
        if level == recommended:
            raise invalid("dose_level", "That is the recommended dose. To pick it, accept.")
        if decision.has_ended and decision.status != "completed":
            raise invalid("meaning", "Enrolment has ended, so there is no next dose to override.")

    def sign(self, signing: Signing) -> Happening:
        self.signed = signing
        return Happening(happenings.DECISION_SIGNED, signing.model_dump(mode="json"))
