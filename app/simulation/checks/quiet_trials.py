"""What a protocol does when there is no DLT, or only one."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from app.core.cohorts import Cohort
from app.core.limits import MAX_PATIENTS
from app.core.position import Position
from app.core.protocol import Protocol
from app.core.wording import counted
from app.simulation.checks.findings import ProtocolWarning, history_in_words
from app.simulation.checks.remedies import Change, advice, parameter_changes, safety_changes, what_mends
from app.simulation.deadline import keep_to_the_deadline

# A dose that this many more patients free of DLT would not clear is never cleared in practice.
_MANY = 30
# One DLT weighs most at the start. Cohorts after it are followed in case a dose is filled before it is judged.
_FIRST_COHORTS, _COHORTS_AFTER = 8, 2


class Step(NamedTuple):
    cohorts: tuple[Cohort, ...]
    position: Position

    def then(self, dlts: int, *, responds: bool) -> "Step":
        level, size = self.position.next_dose, self.position.next_cohort_size or 0
        responses = {"responses": size * responds} if self.position.rules.reads_responses else {}
        cohort = Cohort(dose_level=level, patients=size, dlts=dlts, **responses)
        return Step((*self.cohorts, cohort), self.position.after(cohort))


def without_dlts(step: Step, *, responds: bool) -> Iterator[Step]:
    """From this step to the trial's end."""
    yield step
    while step.position.next_dose:
        keep_to_the_deadline()
        yield (step := step.then(0, responds=responds))


def stops_on_one_dlt(protocol: Protocol) -> Iterator[ProtocolWarning]:
    # Everyone responds, so that no stop is for lack of response.
    quiet = without_dlts(Step((), Position.start(protocol)), responds=True)
    for before in islice(quiet, _FIRST_COHORTS):
        if before.position.next_dose is None:
            return
        after = without_dlts(before.then(1, responds=True), responds=True)
        for step in islice(after, _COHORTS_AFTER + 1):
            if step.position.status == "stopped":
                yield _stop_warning(protocol, step.cohorts)
                return


def _stop_warning(protocol: Protocol, cohorts: Sequence[Cohort]) -> ProtocolWarning:
    needed = max(sum(cohort.tally.evaluable for cohort in cohorts) + 1, 3)
    changes = safety_changes(
        protocol, lowest_dose_threshold=None, model_stop=None, exclusion_min_patients=needed, exclusion_threshold=0.99
    )

    def goes_on(other: Protocol) -> bool:
        return Position.of(other, cohorts).status != "stopped"

    mends, effect = what_mends(protocol, [*changes, *parameter_changes(protocol)], goes_on), "it goes on"
    if not mends and "early_stop" in Position.of(protocol, cohorts).endings:
        # The exclusion rule and the design may each stop it.
        spared = Change("safety", "exclusion_min_patients", needed)
        mends = what_mends(spared.made_to(protocol), list(parameter_changes(protocol)), goes_on)
        effect = f"and with {spared} as well, it goes on"
    example = f"One DLT can stop the trial for good, with no MTD: it does after {history_in_words(protocol, cohorts)}."
    return ProtocolWarning(code="stops_on_one_dlt", message=f"{example} {advice(protocol, mends, effect)}")


def fails_to_climb(protocol: Protocol) -> Iterator[ProtocolWarning]:
    # Nobody responds, as a design that weighs response is right to stay where they do.
    top = len(protocol.doses)
    for last in without_dlts(Step((), Position.start(protocol)), responds=False):
        if last.position.next_dose == top:
            return
    highest = max(cohort.dose_level for cohort in last.cohorts)
    if last.position.status == "stopped" or not _would_pass(last.position, highest):
        yield _stuck_warning(protocol, last, highest)
        if protocol.titration or (top - protocol.start_dose) * protocol.cohort_size < protocol.max_sample_size:
            return
    yield _unreachable_warning(protocol, last.position, highest)


def _would_pass(position: Position, level: int) -> bool:
    """Whether it is only short of patients: it is about to go higher, or would after one more cohort."""
    return any(_passes_with(position, level, more) for more in (0, position.protocol.cohort_size)) or (
        position.patients[level - 1] < 4 * position.protocol.cohort_size and _passes_with(position, level, _MANY)
    )


def _passes_with(position: Position, level: int, more: int) -> bool:
    """Whether the dose would rise above this level, had it so many more patients free of DLT."""
    rules, is_here = position.rules, np.arange(1, len(position.patients) + 1) == level
    evidence = replace(
        position.evidence, patients=position.evidence.patients + more * is_here, current=np.array([level])
    )
    return bool(rules.ceiling(evidence, np.maximum(rules.proposal(evidence), 1))[0] > level)


def _stuck_warning(protocol: Protocol, last: Step, level: int) -> ProtocolWarning:
    dose, higher = protocol.dose(level), protocol.dose(level + 1)
    # Up to the second cohort there, so that a setting that helps only at the very end is no mend.
    early = last.cohorts[: [cohort.dose_level for cohort in last.cohorts].index(level) + 2]
    changes = safety_changes(protocol, min_patients_to_escalate=protocol.cohort_size)
    mends = what_mends(
        protocol,
        [*changes, *parameter_changes(protocol)],
        lambda other: _passes_with(Position.of(other, early), level, 0),
    )
    fate = "stops" if last.position.status == "stopped" else "ends"
    return ProtocolWarning(
        code="stuck_dose",
        message=(
            f"With no DLT at all, the dose never rises above {dose}: the trial {fate} with "
            f"{counted(last.position.patients[level - 1], 'patient')} there, and nobody at {higher}. "
            f"{advice(protocol, mends, 'it moves on')} A dose between the two may help as well."
        ),
    )


def _unreachable_warning(protocol: Protocol, last: Position, highest: int) -> ProtocolWarning:
    left = len(protocol.doses) - highest
    ending = "safety.stop_at_patients" if "enough_at_dose" in last.endings else "max_sample_size"
    least = last.counted + left * protocol.cohort_size
    size = f"Raise {ending}" + f" to at least {least}" * (ending == "max_sample_size" and least <= MAX_PATIENTS)
    faster = ", begin with titration" * (protocol.titration is None and protocol.cohort_size > 1)
    return ProtocolWarning(
        code="unreachable_dose",
        message=(
            f"Even with no DLT, the trial ends after {counted(last.counted, 'patient')} at no more than "
            f"{protocol.dose(highest)}, so {protocol.dose(highest + 1)}{' and above' * (left > 1)} can never be "
            f"given. {size}{faster}, or start higher."
        ),
    )
