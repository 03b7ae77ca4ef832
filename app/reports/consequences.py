"""What a change would do that is hard to undo, or easy to do by a slip."""

from collections.abc import Iterator

from app.core.decision import Decision
from app.core.protocol import Protocol
from app.core.safety.rules.too_few_patients import NEEDED
from app.core.wording import counted, listed
from app.trial.records import LoggedDecision


def grave_consequences(before: Decision, after: Decision) -> Iterator[str]:
    was_closed = {before.dose(level).amount for level in before.excluded_doses}
    known = {dose.amount for dose in before.doses}
    closed = [dose for dose in map(after.dose, after.excluded_doses) if dose.amount in known - was_closed]
    if closed:
        yield f"It closes {closed[0]}, and every dose above it."
    if after.status == "stopped" and before.status != "stopped":
        yield f"It stops the trial, with no {'OBD' if after.seeks_obd else 'MTD'}."
    elif after.has_ended and not before.has_ended:
        yield "It ends enrolment."
    dlts_now = {dose.amount: dose.dlts for dose in after.doses}
    for dose in before.doses:
        if (fewer := dose.dlts - dlts_now.get(dose.amount, 0)) > 0:
            yield f"It withdraws {counted(fewer, 'DLT')} at {before.dose(dose.level)}."
    responses_now = {dose.amount: dose.responses for dose in after.doses}
    for dose in before.doses:
        if (fewer := (dose.responses or 0) - (responses_now.get(dose.amount) or 0)) > 0:
            yield f"It withdraws {counted(fewer, 'response')} at {before.dose(dose.level)}."
    if after.titrating and not before.titrating:
        yield "It takes the trial back into accelerated titration."
    still_closed = {after.dose(level).amount for level in after.excluded_doses}
    if reopened := sorted(amount for amount in was_closed - still_closed if amount in dlts_now):
        doses = [str(after.dose(dose.level)) for dose in after.doses if dose.amount in reopened]
        yield f"It reopens {listed(doses)}."
    if before.status == "stopped" and after.status != "stopped":
        yield "It restarts the stopped trial."


def consequences_of_amendment(before: LoggedDecision, after: LoggedDecision) -> Iterator[str]:
    """Unlike new data, an amendment that gives more has no evidence behind it."""
    yield from grave_consequences(before, after)
    was, now = before.in_force, after.in_force
    if was is None or now is None:
        return
    highest = max((each.dose.amount for each in was.backfill), default=was.dose.amount if was.dose else 0)
    if opened := [str(each.dose) for each in now.backfill if each.dose.amount > highest]:
        yield f"It opens {listed(opened)} to backfill."
    if now.dose is None:
        return
    if was.dose is None:
        yield f"It puts {now.dose} in force, where {'only backfill' if was.backfill else 'nobody'} could be treated."
        return
    if now.dose.amount > was.dose.amount:
        yield f"It raises the dose in force from {was.dose} to {now.dose}."
    if (now.patients or 0) > (was.patients or 0):
        yield f"It raises the number of patients to treat from {was.patients} to {now.patients}."


def looser_exclusion(before: Protocol, after: Protocol) -> Iterator[str]:
    for name in ("exclusion_threshold", "exclusion_min_patients"):
        was, now = getattr(before.safety, name), getattr(after.safety, name)
        if now > was:
            yield f"It loosens {name} from {was} to {now}, so it takes more to close a toxic dose."


def settings_left_behind(before: Protocol, after: Protocol) -> Iterator[str]:
    """An amendment changes only what it names, even a setting whose default followed the cohort size."""
    needed = NEEDED.of(after)
    if before.cohort_size == NEEDED.of(before) == needed > after.cohort_size:
        yield (
            f"Patients needed to escalate stays at {needed}, so one cohort of {after.cohort_size} will not be enough "
            "to escalate. Change that setting too, unless you mean this."
        )
