"""Runs a trial again from its log alone, and compares each event with what the rules give.

No copy of older rules is kept. What they decided is compared with today's, and the trial goes on from what was logged.
"""

from dataclasses import fields, replace

from app.audit.events import Event
from app.audit.failures import MadeBy, NotReproduced
from app.core.amendment import Amendment
from app.core.cohorts import Cohort
from app.core.doses import Dose
from app.core.protocol import Protocol
from app.core.rules import RULES_VERSION
from app.core.safety.catalogue import RULES
from app.trial import happenings
from app.trial.amendments import withdrawal
from app.trial.comparison import differences, differences_of_substance
from app.trial.happenings import Data, Happening
from app.trial.ledger import Ledger
from app.trial.openings import Opening
from app.trial.records import Guidance, LoggedDecision, Restore, Signing
from app.trial.review import is_newer, versions_of, versions_today, with_lost_warnings
from app.trial.signing import Intent

# No rule gives these.
_TAKEN_AS_LOGGED = (
    happenings.IMPORT_RECEIVED,
    happenings.MAPPING_SET,
    happenings.REDCAP_CONNECTED,
    happenings.REDCAP_DISCONNECTED,
)
# Nor these, though the gate heeds them.
_TOLD_TO_THE_GATE = (
    happenings.SYNC_FAILED,
    happenings.SYNC_RECOVERED,
    happenings.MISMATCH_FOUND,
    happenings.ROWS_REBUILT,
)
_NEED_A_REASON = (
    happenings.COHORT_VOIDED,
    happenings.COHORT_CLOSED,
    happenings.PROTOCOL_AMENDED,
    happenings.DOUBT_SETTLED,
)
_SETTING_SINCE = {option.name: max(rule.since, option.since) for rule in RULES for option in rule.options}


class Mismatch(Exception):
    def __init__(self, detail: str, sequence: int | None = None) -> None:
        """`sequence` is given where the fault is in an earlier event than the one that showed it."""
        super().__init__(detail)
        self.sequence = sequence


class Replay:
    def __init__(self) -> None:
        self.decisions = 0
        self.not_reproduced: list[NotReproduced] = []
        self._ledger: Ledger | None = None
        self._decision_hash = self._last_type = ""
        self._versions = (1, 1)
        """The least that the next decision may have."""
        self._doubt: Mismatch | None = None
        """A difference that only older rules could explain. The change's decision tells whose rules they were."""

    @property
    def ledger(self) -> Ledger:
        assert self._ledger is not None
        return self._ledger

    @property
    def ends_in_mid_change(self) -> bool:
        return self._ledger is not None and self._ledger.owes_a_decision

    def follow(self, event: Event) -> None:
        """Raises if the event is not what the events before it lead to."""
        if (self._ledger is None) != (event.type == happenings.TRIAL_REGISTERED):
            raise Mismatch("A trial is registered once, in its first event.")
        if event.type == happenings.DECISION_MADE:
            self._follow_decision(event)
            self.decisions, self._decision_hash, self._doubt = self.decisions + 1, event.hash, None
        elif event.type == happenings.DECISION_SIGNED and not self.ledger.owes_a_decision:
            self._follow_signature(event.data)
        elif event.type == happenings.IMPORT_RECEIVED and "doubts" in event.data:
            self.ledger.note_import(event.data)
        elif event.type in _TOLD_TO_THE_GATE:
            self.ledger.note(event.type, event.data)
        elif event.type not in _TAKEN_AS_LOGGED:
            self._follow_change(event)
        self._last_type = event.type

    def _follow_signature(self, data: Data) -> None:
        ledger, logged = self.ledger, Signing.model_validate(data)
        decision = ledger.decision
        # A hold or a stop is also taken by a server that cannot run the design, and then names no dose.
        is_a_halt = logged.meaning in ("hold", "stop") and logged.dose is None
        if versions_of(decision) == versions_today(decision) and ledger.can_decide and not is_a_halt:
            intent = Intent(**{field.name: data[field.name] for field in fields(Intent)})
            _require_same(data, ledger.sign(intent, self._decision_hash).data)
            return
        # What it could rule, and what then held, was for the rules of its day to say.
        level = logged.dose_level
        # Only today's rules can find a hold standing over an older decision's dose, and so accept no dose.
        accepts_its_dose = logged.meaning == "accept" and (level or logged.rules_version is None)
        bound_to = {
            "decision_sequence": decision.sequence,
            "decision_hash": self._decision_hash,
            "advice": decision.advice.model_dump(mode="json"),
            "known_dlts": decision.dlts,
            "dose_level": decision.next_dose or decision.mtd if accepts_its_dose else level,
            "dose": decision.dose(level).model_dump() if level else None,
        }
        _require_same({name: data[name] for name in bound_to}, bound_to)
        if (logged.meaning == "override" or is_a_halt) and (level in decision.excluded_doses or not logged.reason):
            raise Mismatch("It overrides with an excluded dose, or gives no reason.")
        if is_a_halt and (logged.is_proposal or (logged.in_force and not logged.in_force.is_for_nobody)):
            raise Mismatch("It halts the trial, and leaves a dose in force.")
        ledger.note_signature(logged)

    def _follow_change(self, event: Event) -> None:
        expected = self._repeat(event.type, event.data)
        if expected.type != event.type:
            raise Mismatch(f"It should be of the type {expected.type}.")
        for difference in differences(event.data, expected.data):
            is_the_plan = difference.path.startswith("/guidance") and "decision_sequence" not in difference.path
            if not (difference.is_absence or is_the_plan or "/opening/" in difference.path):
                raise Mismatch(difference.text)
            self._doubt = self._doubt or Mismatch(difference.text, event.sequence)
        if event.type == happenings.COHORT_REPORTED:
            self.ledger.guidance[-1] = event.data["guidance"] and Guidance.model_validate(event.data["guidance"])
        if event.type.startswith("cohort.") and (opening := event.data["after"].get("opening")):
            history, number = self.ledger.history, event.data["number"]
            history.replace(number, replace(history.entries[number - 1], opening=Opening.model_validate(opening)))
        # A protocol with a setting cannot be older than that setting.
        settings = self.ledger.history.protocol.safety.model_fields_set
        self._versions = max([self._versions[0], *(_SETTING_SINCE[name] for name in settings)]), self._versions[1]

    def _repeat(self, kind: str, data: Data) -> Happening:
        if self._ledger is None:
            self._ledger, registration = Ledger.register(data["title"], Protocol.model_validate(data["protocol"]))
            return registration
        ledger = self._ledger
        if kind in _NEED_A_REASON and not data["reason"]:
            raise Mismatch("It gives no reason.")
        match kind:
            case happenings.COHORT_REPORTED:
                return ledger.report(
                    Cohort.model_validate(data["after"]["outcomes"]),
                    by_level_alone="dose_unconfirmed" in data,
                    stays_open="opening" in data["after"],
                    is_unproven="window_unconfirmed" in data,
                )
            case happenings.TRIAL_RESTORED:
                return ledger.note_restore(Restore.model_validate(data))
            case happenings.DOUBT_SETTLED:
                return ledger.settle(data["doubt"]["id"], data["reason"])
            case happenings.DOSE_CONFIRMED:
                return ledger.confirm_dose(_number(ledger, data))
            case happenings.COHORT_UPDATED | happenings.COHORT_CORRECTED:
                level = ledger.history.protocol.level_of(Dose.model_validate(data["after"]["dose"]))
                cohort = Cohort.model_validate(data["after"]["outcomes"]).at_level(level)
                return ledger.revise(
                    _number(ledger, data),
                    cohort,
                    data["reason"],
                    by_level_alone="dose_unconfirmed" in data,
                    is_unproven="window_unconfirmed" in data,
                )
            case happenings.COHORT_CLOSED:
                return ledger.close(_number(ledger, data), data["reason"])
            case happenings.COHORT_VOIDED:
                return ledger.void(_number(ledger, data), data["reason"])
            case happenings.PROTOCOL_AMENDED:
                amendment = Amendment.model_validate(data["after"])
                return ledger.amend(
                    withdrawal(ledger.history, amendment.withdraws) if amendment.withdraws else amendment,
                    data["reason"],
                )
        raise Mismatch(f"An event of the type {kind} has no place here, or comes from a newer release.")

    def _follow_decision(self, event: Event) -> None:
        ledger, logged = self.ledger, LoggedDecision.model_validate(event.data)
        if not ledger.owes_a_decision:
            # Whether the end of a failing sync called for one was for the rules of its day to say.
            if logged.cause != "review" and (logged.cause, self._last_type) != ("update", happenings.SYNC_RECOVERED):
                raise Mismatch("No change called for this decision.")
            ledger.ask_again(logged.cause)
        today = versions_today(logged)
        self._check_versions(logged, today)
        if logged.is_unadvised:
            _require_same(_facts_in(logged), _facts_of(ledger))
            if logged.advice.next_dose or logged.next_dose or not (logged.in_force and logged.in_force.is_for_nobody):
                raise Mismatch("The design was not asked, and yet it names a dose.")
            ledger.adopt(logged)
        elif versions_of(logged) == today and ledger.can_decide:
            if self._doubt:
                raise self._doubt
            _require_same(event.data, ledger.decide().data)
        else:
            _require_same(_facts_in(logged), _facts_of(ledger))
            last = ledger.unacknowledged_decision
            self._compare_older(event, logged)
            ledger.adopt(with_lost_warnings(last, logged))

    def _check_versions(self, logged: LoggedDecision, today: tuple[int, int] | None) -> None:
        versions = versions_of(logged)
        claim = f"It claims version {versions[0]} of the rules and version {versions[1]} of its design"
        if logged.design.name != self.ledger.history.protocol.design.name:
            raise Mismatch(f"It claims the design {logged.design.name}, which is not the protocol's.")
        if logged.rules_version == 1 and (
            logged.software_version != "1.0.0" or logged.cause in ("review", "committee", "restore")
        ):
            raise Mismatch(f"{claim}, but only release 1.0.0 had those rules, and it cannot have made this decision.")
        if is_newer(self._versions, versions):
            raise Mismatch(f"{claim}, but the log had reached {self._versions[0]} and {self._versions[1]}.")
        if is_newer(versions, today or (RULES_VERSION, versions[1])):
            raise Mismatch(f"{claim}, which is newer than this program's. Verify it with the release that made it.")
        self._versions = versions

    def _compare_older(self, event: Event, logged: LoggedDecision) -> None:
        ledger, now = self.ledger, None
        if ledger.can_decide:
            today = ledger.draft()
            found = differences_of_substance(event.data, today.model_dump(mode="json"), ledger.raised_warnings)
            detail, now = next(found, None), today.conclusion
        else:
            detail = f"The design {logged.design.name} is not installed, or no longer takes this trial's parameters."
        if detail is not None:
            self.not_reproduced.append(
                NotReproduced(
                    sequence=logged.sequence,
                    event=event.sequence,
                    made_by=MadeBy.of(logged),
                    was=logged.conclusion,
                    now=now,
                    detail=detail,
                )
            )


def _require_same(logged: Data, expected: Data) -> None:
    for difference in differences(logged, expected):
        raise Mismatch(difference.text)


def _facts_in(decision: LoggedDecision) -> Data:
    """What a decision says that no correction of a rule could change."""
    counts = [[dose.amount, dose.patients, dose.dlts, dose.pending] for dose in decision.doses]
    return decision.model_dump(include={"sequence", "cause", "protocol_version"}) | {"counts": counts}


def _facts_of(ledger: Ledger) -> Data:
    counts = [[dose.amount, 0, 0, 0] for dose in ledger.history.protocol.doses]
    for cohort in ledger.history.cohorts().values():
        row, tally = counts[cohort.dose_level - 1], cohort.tally
        row[1:] = row[1] + tally.evaluable, row[2] + tally.dlts, row[3] + tally.pending
    return ledger.occasion() | {"counts": counts}


def _number(ledger: Ledger, data: Data) -> int:
    if data["number"] not in range(1, len(ledger.history.entries) + 1):
        raise Mismatch(f"There is no cohort {data['number']}.")
    return int(data["number"])
