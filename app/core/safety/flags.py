"""Which safety rules fired, each with its reason and its numbers."""

from collections.abc import Callable, Iterator

from app.core.cohorts import Cohort
from app.core.fields import Model
from app.core.position import Position
from app.core.wording import counted, listed, percent


class SafetyFlag(Model):
    code: str
    """Stable; the manual lists them. More may be added."""
    overrode: bool
    """Whether this rule, on its own, forbids what the design proposed."""
    message: str


def safety_flags(position: Position, *, newly_excluded: bool) -> Iterator[SafetyFlag]:
    yield from _exclusion_flags(position, newly_excluded)
    yield from _restriction_flags(position)
    for code, describe in _ENDINGS.items():
        if code in position.endings:
            yield SafetyFlag(code=code, overrode=not code.startswith("design_"), message=describe(position))
    if position.latest is None and (warning := position.rules.design.start_warning(position.evidence)):
        yield SafetyFlag(code="risky_start", overrode=False, message=warning)
    if (backfill := position.toxic_backfill) is not None:
        message = f"A backfill cohort had {_toxic_rate(position, backfill)}."
        yield SafetyFlag(code="toxic_backfill", overrode=False, message=message)
    if position.pending:
        yield _pending_flag(position)
    if position.mtd and not position.patients[position.mtd - 1]:
        message = f"No evaluable patient has had {position.protocol.dose(position.mtd)}: only the model supports it."
        yield SafetyFlag(code="mtd_untested", overrode=False, message=message)


def excluded_range(position: Position) -> str:
    """The subject and verb of a sentence about the excluded doses."""
    lowest = position.protocol.dose(position.highest_open + 1)
    return f"{lowest} is" if len(position.excluded_doses) == 1 else f"{lowest} and all higher doses are"


def _exclusion_flags(position: Position, newly_excluded: bool) -> Iterator[SafetyFlag]:
    cause, latest = position.exclusion, position.latest
    at_excluded_dose = max(position.current, latest.dose_level if latest else 0) > position.highest_open
    if not (newly_excluded or at_excluded_dose):
        return
    overrode = position.ruling is not None and bool(position.ruling.proposes_excluded[0])
    if cause is None:
        message = f"{excluded_range(position)} closed by an amendment."
        yield SafetyFlag(code="dose_closed", overrode=overrode, message=message)
        return
    counts = f"{counted(cause.dlts, 'DLT')} in {counted(cause.patients, 'patient')}"
    even_if = f", even if the {cause.pending} pending there had none" if cause.pending else ""
    grounds = (
        f"{position.rules.design.title} closes {cause.dose}{even_if}"
        if cause.by_design
        else f"the probability that the DLT rate at {cause.dose} is above {percent(position.protocol.target)} was "
        f"{percent(cause.probability, beside=cause.threshold)}{even_if}; the limit is {percent(cause.threshold)}"
    )
    message = f"{excluded_range(position)} excluded: with {counts}, {grounds}."
    yield SafetyFlag(code="dose_excluded", overrode=overrode, message=message)


def _restriction_flags(position: Position) -> Iterator[SafetyFlag]:
    if position.ruling is None or position.earlier_endings:
        return
    for code, describe in _RESTRICTIONS.items():
        if code in position.ruling.restrictions and position.ruling.restrictions[code][0]:
            yield SafetyFlag(code=code, overrode=True, message=describe(position))


def _pending_flag(position: Position) -> SafetyFlag:
    levels = sorted({level for level, _ in position.pending})
    where = listed([f"{position.pending_at(level)} at {position.protocol.dose(level)}" for level in levels])
    weighed = " They count only for their follow-up so far." * position.rules.design.time_to_event
    message = f"Outcomes are pending: {where}.{weighed or ' A pending patient is never taken to be free of DLT.'}"
    return SafetyFlag(code="pending_outcomes", overrode=False, message=message)


def _blocked(position: Position) -> str:
    assert position.ruling is not None
    level = min(int(position.ruling.proposal[0]), len(position.patients))
    return f"The design's proposal, {position.protocol.dose(level)}, is an excluded dose."


def _coherence(position: Position) -> str:
    cohort = position.toxic_main or position.toxic_backfill
    assert cohort is not None
    kind = "backfill cohort" if cohort.backfill else "cohort"
    return f"No escalation straight after a {kind} with {_toxic_rate(position, cohort)}."


def _toxic_rate(position: Position, cohort: Cohort) -> str:
    return (
        f"{counted(cohort.tally.dlts, 'DLT')} in {counted(cohort.tally.evaluable, 'patient')}, "
        f"a rate above the target of {percent(position.protocol.target)}"
    )


def _too_few(position: Position) -> str:
    needed = max(position.protocol.safety.min_patients_to_escalate, 1)
    present = position.patients[position.current - 1]
    dose = position.protocol.dose(position.current)
    return f"No escalation until {dose} has {counted(needed, 'evaluable patient')}; it has {present}."


def _no_skipping(position: Position) -> str:
    return f"Escalation goes one level at a time, so no higher than {position.protocol.dose(position.current + 1)}."


def _max_sample_size(position: Position) -> str:
    enrolled = counted(position.enrolled, "patient")
    return f"With {enrolled}, the maximum of {position.protocol.max_sample_size} is reached."


def _enough_at_dose(position: Position) -> str:
    enough = counted(position.protocol.safety.stop_at_patients or 0, "evaluable patient")
    return f"Enrolment ended when the next dose was the current one and already had at least {enough}."


_RESTRICTIONS: dict[str, Callable[[Position], str]] = {
    "escalation_blocked": _blocked,
    "no_skipping": _no_skipping,
    "coherence": _coherence,
    "too_few_patients": _too_few,
    "highest_dose": lambda position: f"There is no dose above {position.protocol.doses[-1]}.",
    "lowest_dose": lambda position: f"There is no dose below {position.protocol.doses[0]}.",
}
_ENDINGS: dict[str, Callable[[Position], str]] = {
    "early_stop": lambda position: f"The lowest dose, {position.protocol.doses[0]}, is too toxic.",
    "design_stop": lambda position: position.rules.design.stop_reason,
    "design_complete": lambda position: f"Enrolment ended by the rules of {position.rules.design.title}.",
    "max_sample_size": _max_sample_size,
    "enough_at_dose": _enough_at_dose,
    "ended_by_amendment": lambda position: "An amendment ended enrolment.",
}
