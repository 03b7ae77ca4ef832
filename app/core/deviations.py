"""How a cohort departed from what had been recommended."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from app.core.backfill import backfill_places, places_by_dose
from app.core.cohorts import Cohort
from app.core.fields import Model, if_given
from app.core.further_counts import FurtherCounts
from app.core.position import Position, Status
from app.core.safety.rule import SafetyFlag
from app.core.safety.rules import sentinel
from app.core.wording import counted, listed, number

# Each decision repeats the open warnings, so in a long unsigned trial they would swamp the log.
_DEVIATIONS_IN_FULL = 10
_WHILE = {
    "hold": "the committee had the trial on hold",
    "reopening": "the trial was waiting for a signature",
    "restore": "the trial was on hold after a restore",
}


class Plan(Model):
    """What was meant to happen next."""

    status: Status
    dose_level: int | None
    cohort_size: int | None
    set_by: Literal["ruling", "hold", "reopening", "restore"] | None = Field(
        default=None, exclude_if=lambda cause: cause is None
    )
    """What stood in place of the design's advice, if anything did."""
    backfill: tuple[int, ...] | None = if_given()
    """For a design that backfills: the levels that were open to it."""

    @classmethod
    def at(cls, position: Position) -> "Plan":
        backfill = tuple(each.dose_level for each in backfill_places(position)) if position.rules.backfill else None
        return cls(
            status=position.status,
            dose_level=position.next_dose,
            cohort_size=position.next_cohort_size,
            backfill=backfill,
        )


def deviations(before: Position, cohort: Cohort, plan: Plan, open_size: int | None = None) -> list[str]:
    """Each departure as a clause that follows "The cohort". `open_size` fills one that takes single patients."""
    dose = before.protocol.dose
    level, found = cohort.dose_level, []
    if plan.status in ("completed", "stopped") and not _ran_beside_the_latest(before, cohort):
        found.append("was treated after the trial had ended")
    if level > before.highest_open:
        found.append(f"was treated at {dose(level)}, which is excluded")
    found.extend(_short_follow_ups(cohort, before.protocol.dlt_window_days))
    found.extend(sentinel.breaches(before, cohort))
    if before.is_entered_late(cohort) and not cohort.backfill:
        return [*found, "was dosed before the cohort ahead of it, whose dose was chosen without knowing of it"]
    if plan.set_by in _WHILE:
        return [*found, f"was treated while {_WHILE[plan.set_by]}"]
    if cohort.backfill:
        if plan.set_by == "ruling" and plan.dose_level is not None and level > plan.dose_level:
            found.append(f"was treated at {dose(level)}, above the committee's {dose(plan.dose_level)}")
        if before.latest_main is None or level >= before.backfill_below:
            found.append(f"is marked as backfill, but {dose(level)} is not below the current dose")
        elif before.rules.backfill:
            found.extend(_backfill_departures(before, cohort, plan))
        return found
    if plan.status == "waiting":
        hint = ": if it was backfill, correct it to say so" * bool(before.rules.backfill and level < before.current)
        found.append(f"was treated while the trial was waiting for pending outcomes{hint}")
    if plan.dose_level is not None and level != plan.dose_level:
        whose = "the committee's" if plan.set_by else "the recommended"
        found.append(f"was treated at {dose(level)}, not at {whose} {dose(plan.dose_level)}")
    if open_size is not None:
        if cohort.tally.counting > open_size:
            found.append(f"had {counted(cohort.tally.counting, 'patient')}, not the planned {open_size}")
    elif plan.cohort_size is not None and not _has_planned_size(before, cohort, plan.cohort_size):
        found.append(f"had {counted(cohort.tally.treated, 'patient')}, not the planned {plan.cohort_size}")
    if cohort.subjects is None and before.vacancy and level == before.current:
        found.append(
            "was given as counts while single patients were filling a cohort there: check that nobody counts twice"
        )
    return found


def _ran_beside_the_latest(before: Position, cohort: Cohort) -> bool:
    """Whether it is planned backfill that was dosed before the latest escalation cohort's window was over."""
    if not (cohort.backfill and before.rules.backfill and before.latest_main and cohort.dosing_dates):
        return False
    window = before.protocol.dlt_window_days
    ends = (each.onset_on or each.window_ends_on(window) for each in before.latest_main.subjects or ())
    return any(end is not None and cohort.dosing_dates[-1] <= end for end in ends)


def _backfill_departures(before: Position, cohort: Cohort, plan: Plan) -> list[str]:
    """A cohort may be reported once the wait that it filled is over, so only its dose and its size are judged."""
    level, size = cohort.dose_level, cohort.tally.counting
    evidence = replace(before.evidence, current=np.array([before.backfill_below]))
    places, dose = int(places_by_dose(before.rules, evidence)[0, level - 1]), before.protocol.dose(level)
    if 0 < places < size:
        return [f"had {counted(size, 'patient')}, though {dose} had {counted(places, 'place')} for backfill"]
    is_open = level in (plan.backfill or ()) or (places > 0 and plan.status != "waiting")
    return [] if is_open else [f"was backfilled at {dose}, which was not open to backfill"]


def _short_follow_ups(cohort: Cohort, window: float | None) -> list[str]:
    """The reported outcome stands, as a protocol may allow it. But "no DLT so far" is an easy slip for pending."""
    early = [
        subject.id
        for subject in cohort.subjects or ()
        if subject.outcome == "no_dlt" and subject.follow_up_days is not None and subject.follow_up_days < (window or 0)
    ]
    if not early or window is None:
        return []
    return [f"has {listed(early)} counted as free of DLT before the end of the {number(window)}-day window"]


def _has_planned_size(before: Position, cohort: Cohort, size: int) -> bool:
    """Replacing a patient who was not evaluable, in the same cohort or the next, is no departure."""
    tally, earlier = cohort.tally, before.latest_main
    if tally.treated - tally.not_evaluable <= size <= tally.treated:
        return True
    if size == 1 and before.protocol.titration and tally.counting <= before.protocol.cohort_size:
        return _ends_titration(before, cohort) or _replaces(earlier, cohort)
    return _replaces(earlier, cohort)


def _ends_titration(before: Position, cohort: Cohort) -> bool:
    """Whether one of its patients would have called for the others, who may then be reported with them."""
    if not before.titration:
        return False
    dlts = min(cohort.tally.dlts, 1)
    grade2 = min(FurtherCounts().after(cohort, is_below_current=False).grade2, 1 - dlts)
    alone = before.after(Cohort(dose_level=cohort.dose_level, patients=1, dlts=dlts, grade2=grade2))
    return alone.next_dose == cohort.dose_level


def _replaces(earlier: Cohort | None, cohort: Cohort) -> bool:
    if earlier is None or cohort.dose_level != earlier.dose_level:
        return False
    return cohort.tally.treated <= earlier.tally.not_evaluable


def deviation_flags(departures: Mapping[int, Sequence[str]]) -> Iterator[SafetyFlag]:
    """From each deviating cohort's departures, by its number."""
    numbers = sorted(departures)
    if earlier := numbers[:-_DEVIATIONS_IN_FULL]:
        shown = listed([str(each) for each in earlier]) if len(earlier) <= 20 else f"{earlier[0]} to {earlier[-1]}"
        message = f"{len(earlier)} more departed from the plan, among the earlier cohorts: {shown}."
        yield SafetyFlag(code="deviation", overrode=False, message=message)
    for place in numbers[-_DEVIATIONS_IN_FULL:]:
        yield SafetyFlag(code="deviation", overrode=False, message=f"Cohort {place} {'. It '.join(departures[place])}.")
