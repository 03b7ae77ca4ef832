"""Codes and times in plain words."""

import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

from app.core.dates import Date
from app.core.decision import Decision
from app.core.doses import Dose
from app.core.families.obd_design import ObdDesign
from app.core.registry import registry
from app.core.safety.catalogue import ENDINGS, RULES, is_stop_for_no_admissible_dose
from app.core.safety.rule import SafetyFlag
from app.core.wording import counted, listed
from app.core.wording.explanation import counts_at_the_mtd
from app.reports.asked import awaits_responses
from app.trial import restored
from app.trial.enrolment import Enrolment
from app.trial.gate_flags import EARLIER_DEATH
from app.trial.in_force import NOT_IN_FORCE
from app.trial.records import UNADVISED, InForce

ACTIONS = {
    "start": "Start",
    "escalate": "Escalate",
    "stay": "Stay",
    "deescalate": "De-escalate",
    "wait": "Wait",
    "stop": "Stop",
}
STATUSES = {"enrolling": "Enrolling", "waiting": "Waiting", "completed": "Completed", "stopped": "Stopped"}
GRADES = [(grade, f"Grade {grade}") for grade in range(6)]
_FLAGS = {rule.code: rule.title for rule in RULES if rule.title}
_FLAGS |= {
    "override_superseded": "Committee's override",
    "import_doubtful": "An import may have been misread",
    "death_settled": "A possible death was set aside",
    EARLIER_DEATH: "An earlier death",
    "late_dlt": "Late DLT",
    "severe_not_evaluable": "Severe toxicity, not counted",
    "committee_hold": "On hold",
    "committee_stop": "Stopped by the committee",
    restored.FLAG: "Restored from a backup",
    restored.LOSS_FLAG: "Released with losses",
    UNADVISED: "The design could not be asked",
}
HELD_AFTER_A_RESTORE = "Treat nobody: restored from a backup"
_ENDINGS = {rule.code for rule in ENDINGS if not rule.is_for_toxicity}
# How 1.0.0 described its MTD.
_ISOTONIC_AS_TOXICITY = re.compile(
    r", with an estimated DLT rate of [^()]+\(95% interval [^()]+\) against a target of \S+%"
)
ROUTINE_FLAGS = frozenset(rule.code for rule in RULES if rule.is_routine)
"""Every other flag calls for a look."""


def design_title(name: str) -> str:
    """To stand alone: "the Bayes rule" gets its capital, and mTPI keeps its case."""
    title = next((design.title for design in registry() if design.name == name), name)
    return "The" + title[3:] if title.startswith("the ") else title


def seeks_obd(name: str) -> bool:
    return any(design.name == name and issubclass(design, ObdDesign) for design in registry())


def is_stop_for_toxicity(codes: Iterable[str], seeks_obd: bool) -> bool:
    """Of a stopped trial. A design that weighs responses also stops for the lack of them."""
    return not is_stop_for_no_admissible_dose(codes, seeks_obd=seeks_obd)


def flag_title(code: str, seeks_obd: bool = False) -> str:
    if seeks_obd and code == "design_stop":
        return "No admissible dose to move to"
    return _FLAGS.get(code, code.replace("_", " ").capitalize())


def changed_the_dose(flag: SafetyFlag) -> bool:
    """An ending overrides the design too, but a reader would not call it that."""
    return flag.overrode and flag.code not in _ENDINGS and not flag.code.startswith(("committee_", restored.FLAG))


def shown_status(status: str, in_force: InForce | None) -> str:
    """The design may be enrolling while nobody may be treated, or the other way round."""
    if in_force is None or status not in ("enrolling", "waiting"):
        return status
    return "enrolling" if in_force.dose else "waiting"


def day(date: Date) -> str:
    return f"{date.day} {date:%b %Y}"


def moment(time: datetime) -> str:
    return f"{time.day} {time:%b %Y, %H:%M} UTC"


def headline(decision: Decision) -> str:
    """Of the design's advice. For the dose to give, see `Verdict`."""
    codes = {flag.code for flag in decision.safety_flags}
    if decision.next_dose is not None:
        preposition = "at" if decision.action in ("start", "stay") else "to"
        return f"{ACTIONS[decision.action]} {preposition} {decision.dose(decision.next_dose)}"
    if decision.status == "waiting" and restored.FLAG in codes:
        return HELD_AFTER_A_RESTORE
    if decision.status == "waiting":
        return "On hold: treat nobody" if "committee_hold" in codes else f"Wait for {_awaited(decision)}"
    if decision.status == "stopped":
        if "committee_stop" in codes:
            return "Stopped by the committee: treat nobody"
        cause = " for toxicity" if is_stop_for_toxicity(codes, decision.seeks_obd) else ", with no admissible dose"
        return f"Stop{cause}: there is no {'OBD' if decision.seeks_obd else 'MTD'}"
    mtd, obd = (decision.dose(level) if level else None for level in (decision.mtd, decision.obd))
    return completion(mtd, obd, decision.seeks_obd)


def _awaited(decision: Decision) -> str:
    pending = sum(dose.pending for dose in decision.doses)
    if decision.plans_backfill and not decision.has_ended and decision.current_dose:
        # Its pending backfill delays nothing.
        pending = decision.doses[decision.current_dose - 1].pending or pending
    responses = sum(dose.pending_responses or 0 for dose in decision.doses)
    if not awaits_responses(decision):
        return counted(pending, "pending patient")
    awaited = counted(responses, "response") if responses else "the responses"
    return f"{counted(pending, 'pending patient')} and {awaited}" if pending else awaited


def completion(mtd: Dose | None, obd: Dose | None, seeks_obd: bool, whose: str = "") -> str:
    """The dose to take forward comes first. `whose` qualifies the MTD."""
    if not seeks_obd:
        return f"Complete: the MTD is {mtd}" if mtd else "Complete, with no MTD"
    second = f"{whose}MTD {mtd}" if mtd else "and no MTD"
    return f"Complete: the OBD is {obd} ({second})" if obd else f"Complete, with no OBD ({second})"


def whole_advice(decision: Decision) -> str:
    """With the backfill that the design would allow, which may not be in force."""
    return headline(decision) + (f", with backfill at {decision.backfill[0].dose}" if decision.backfill else "")


def reasoning(decision: Decision) -> str:
    """The explanation without the flags' messages, for where those are listed beside it."""
    text = decision.explanation.partition(NOT_IN_FORCE)[0]
    if decision.mtd and decision.estimate_basis == "isotonic":
        text = _ISOTONIC_AS_TOXICITY.sub(lambda _: counts_at_the_mtd(decision.doses[(decision.mtd or 0) - 1]), text)
    for flag in decision.safety_flags:
        for message in (flag.message, flag.message[:1].upper() + flag.message[1:]):
            text = text.replace(f" {message}", "", 1)
    return text


def review_heading(is_outdated: bool) -> str:
    if is_outdated:
        return "This decision is outdated: today's rules would make another. Ask for a new one before dosing."
    return "Older rules made this decision. Today's would add a warning."


def new_flags_in_words(flags: Sequence[SafetyFlag]) -> list[str]:
    """A flag's message speaks as if its decision had been made, and this one has not."""
    lead = "No new decision has been made. Once one is asked for, today's rules would say:"
    return [lead, *(f"\u201c{flag.message}\u201d" for flag in flags)] if flags else []


def enrolment_warnings(enrolment: Enrolment) -> Iterator[tuple[str, str]]:
    """Headings and texts. They depend on the day, and so are in no decision."""
    for slot in enrolment.slots:
        if slot.not_before and slot.not_before > enrolment.on:
            yield (
                f"Dose nobody before {day(slot.not_before)}",
                f"That is when the wait after the sentinel patient at {slot.dose} ends.",
            )
    if late := [each.id for each in enrolment.overdue]:
        yield "Outcomes are overdue", f"The window has ended for {listed(late)}, and no outcome is recorded."
