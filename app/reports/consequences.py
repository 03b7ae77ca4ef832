"""What a change would do that is hard to undo, or easy to do by a slip."""

from collections.abc import Iterator

from app.core.decision import Decision
from app.core.wording import counted


def grave_consequences(before: Decision, after: Decision) -> Iterator[str]:
    was_closed = {before.dose(level).amount for level in before.excluded_doses}
    known = {dose.amount for dose in before.doses}
    closed = [dose for dose in map(after.dose, after.excluded_doses) if dose.amount in known - was_closed]
    if closed:
        yield f"It closes {closed[0]}, and every dose above it."
    if after.status == "stopped" and before.status != "stopped":
        yield "It stops the trial, with no MTD."
    elif after.has_ended and not before.has_ended:
        yield "It ends enrolment."
    dlts_now = {dose.amount: dose.dlts for dose in after.doses}
    for dose in before.doses:
        if (fewer := dose.dlts - dlts_now.get(dose.amount, 0)) > 0:
            yield f"It withdraws {counted(fewer, 'DLT')} at {before.dose(dose.level)}."
    still_closed = {after.dose(level).amount for level in after.excluded_doses}
    if reopened := sorted(amount for amount in was_closed - still_closed if amount in dlts_now):
        yield f"It reopens {next(after.dose(dose.level) for dose in after.doses if dose.amount == reopened[0])}."
