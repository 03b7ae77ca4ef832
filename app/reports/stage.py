"""Notes on the stage that a trial is in, where that changes what a reader should expect next."""

from collections.abc import Iterator

from app.core.position import Position
from app.core.wording import counted
from app.trial.records import LoggedDecision


def _titration(position: Position) -> tuple[str, str]:
    protocol, steps = position.protocol, position.titration
    assert protocol.titration is not None
    assert steps is not None
    full, limit, level = protocol.cohort_size, protocol.titration.grade2_limit, int(steps.level[0])
    last = min(protocol.titration.highest_level or position.highest_open, position.highest_open)
    if steps.trigger[0] or level > last or (position.patients[level - 1] and level <= position.current):
        return "Accelerated titration is ending", f"The design takes over once a dose has {full} evaluable patients."
    so_far = sum(counts.grade2 for counts in position.further)
    grades = f", at grade 2 toxicity in {counted(limit or 0, 'patient')} ({so_far} so far)," * bool(limit)
    top = f"{'on reaching' if last == position.highest_open else 'after'} {protocol.dose(last)}"
    ends = f"It ends at the first DLT{grades} or {top}."
    return "Accelerated titration is under way", f"One patient has each dose. {ends} Cohorts of {full} follow."


def stage_notes(position: Position, decision: LoggedDecision) -> Iterator[tuple[str, str]]:
    """Headings and texts. None of them names a dose to give."""
    if decision.has_ended:
        return
    if decision.titrating and position.titration:
        yield _titration(position)
    elif (
        (backfill := position.rules.backfill)
        and backfill.backfill_needs_response
        and decision.status == "waiting"
        and position.current > 1
        and not any(counts.responses + counts.other_responses for counts in position.further[: position.current - 1])
    ):
        yield "Backfill needs a response", "None is recorded below the current dose."
