"""Whether a protocol leaves a dose at which every patient is still inside the DLT window."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from app.core.cohorts import Cohort
from app.core.position import Position
from app.core.protocol import Protocol
from app.core.subjects import Subject
from app.core.wording import counted
from app.simulation.checks.findings import ProtocolWarning, history_in_words
from app.simulation.checks.quiet_trials import Step, without_dlts
from app.simulation.checks.remedies import advice, safety_changes, what_mends
from app.simulation.deadline import keep_to_the_deadline

# Of the window. The least comes first, as it makes the plainest example.
_SHARES_FOLLOWED = (0.1, 0.5, 0.99)
_PENDING_COHORTS = 4


class EarlyEscalation(NamedTuple):
    before: tuple[Cohort, ...]
    position: Position
    days: float


def _with_pending(step: Step, days: float) -> Position | None:
    """Fills the next dose with pending patients for as long as it is advised. None unless a higher one then is."""
    position, level = step.position, step.position.next_dose
    for _ in range(_PENDING_COHORTS):
        keep_to_the_deadline()
        numbers = range(position.enrolled, position.enrolled + (position.next_cohort_size or 0))
        subjects = tuple(Subject(id=str(number), outcome="pending", follow_up_days=days) for number in numbers)
        position = position.after(Cohort(dose_level=level, subjects=subjects))
        if position.next_dose != level:
            break
    return position if (position.next_dose or 0) > (level or 0) else None


def early_escalation(protocol: Protocol) -> EarlyEscalation | None:
    """Tried at each dose as a trial with no DLT first reaches it, which is where a design is boldest."""
    if (window := protocol.dlt_window_days) is None:
        return None  # A design can weigh pending patients only against a window.
    untried = (
        step
        for step in without_dlts(Step((), Position.start(protocol)), responds=False)
        if (level := step.position.next_dose) and not step.position.patients[level - 1]
    )
    for step in islice(untried, len(protocol.doses) - protocol.start_dose):
        for share in _SHARES_FOLLOWED:
            days = min(round(share * window), window - 1) if window >= 10 else round(share * window, 4)
            if position := _with_pending(step, days):
                return EarlyEscalation(step.cohorts, position, days)
    return None


def escalates_before_follow_up(protocol: Protocol) -> Iterator[ProtocolWarning]:
    if (found := early_escalation(protocol)) is None:
        return
    position, changes = found.position, safety_changes(protocol, min_patients_to_escalate=protocol.cohort_size)
    dose, higher = protocol.dose(position.current), protocol.dose(position.next_dose or 0)
    earlier = f"{history_in_words(protocol, found.before)}, then " * bool(found.before)
    mends = what_mends(protocol, changes, lambda other: early_escalation(other) is None)
    yield ProtocolWarning(
        code="escalates_before_follow_up",
        message=(
            f"The trial can escalate while nobody at the current dose has completed the DLT window: after {earlier}"
            f"{counted(len(position.pending), 'patient')} at {dose} followed for {found.days:g} of "
            f"{protocol.dlt_window_days:g} days, it goes to {higher}. "
            f"{advice(protocol, mends, 'it does not')}"
        ),
    )
