"""At a dose that nobody has had, one patient goes first."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import reduce
from typing import TYPE_CHECKING, Annotated, NamedTuple

from pydantic import Field

from app.core.dates import Date, days_after
from app.core.fields import WHOLE
from app.core.safety.rule import Notice, Option
from app.core.wording import counted, listed

if TYPE_CHECKING:
    from app.core.cohorts import Cohort
    from app.core.position import Position
    from app.core.protocol import Protocol
    from app.core.rules import Rules
    from app.core.subjects import Subject

DAYS = Option[int | None](
    "sentinel_days",
    stored_as=int | None,
    accepts=Annotated[int, Field(strict=True, ge=1, le=365), WHOLE],
    default=lambda design: None,
    description="At a dose that nobody has had, the others wait this many days after the first patient. Default: off.",
    label="Sentinel wait, in days",
    hint="After the first patient at a new dose. Default: off.",
    when_absent=None,
)


class Exposure(NamedTuple):
    """Of one dose."""

    treated: int = 0
    watched: int = 0
    """Without those who left before a sentinel's wait was over, and so showed nothing."""
    first_dosed_on: Date | None = None
    """Of those. None unless the first have dates."""
    last_seen_on: Date | None = None
    """The latest day that their records show to have come."""
    dlts: int = 0

    def after(self, cohort: Cohort, protocol: Protocol) -> Exposure:
        watched = _watched(cohort, protocol)
        dates = [self.first_dosed_on, *(subject.dosed_on for subject in watched)]
        first = min(filter(None, dates), default=None) if self.first_dosed_on or not self.watched else None
        last = max(
            filter(None, [self.last_seen_on, *(_last_seen_on(each, protocol) for each in watched)]), default=None
        )
        counts = cohort.patients or 0
        treated = self.treated + counts + len(cohort.subjects or ())
        return Exposure(treated, self.watched + counts + len(watched), first, last, self.dlts + cohort.tally.dlts)

    def is_past_the_wait(self, protocol: Protocol) -> bool:
        """A second patient shows that it is, unless their dates show that they came too early."""
        not_before = earliest_dosing(protocol, self.first_dosed_on)
        return self.watched > 1 and not (not_before and self.last_seen_on and self.last_seen_on < not_before)


def _last_seen_on(subject: Subject, protocol: Protocol) -> Date | None:
    if subject.assessed_on or not subject.dosed_on:
        return subject.assessed_on
    days = subject.follow_up_days or (protocol.dlt_window_days if subject.outcome == "no_dlt" else None) or 1
    return days_after(subject.dosed_on, max(int(days) - 1, 0))


def _watched(cohort: Cohort, protocol: Protocol, *, with_the_undated: bool = False) -> list[Subject]:
    """Someone who left on an unknown day vouches for no dose, but is no evidence of a breach either."""
    days = DAYS.of(protocol) or 0
    return [
        each
        for each in cohort.subjects or ()
        if each.outcome != "not_evaluable" or (each.follow_up_days or days * with_the_undated) >= days
    ]


def exposure_of(protocol: Protocol, cohorts: Iterable[Cohort], level: int) -> Exposure:
    at_the_dose = (cohort for cohort in cohorts if cohort.dose_level == level)
    return reduce(lambda so_far, cohort: so_far.after(cohort, protocol), at_the_dose, Exposure())


def earliest_dosing(protocol: Protocol, first_dosed_on: Date | None) -> Date | None:
    """For everybody after a dose's first patient."""
    days = DAYS.of(protocol)
    return days_after(first_dosed_on, days) if days and first_dosed_on else None


def instruction(protocol: Protocol, level: int, so_far: Exposure, patients: int) -> str | None:
    """For so many more patients at a dose. It has no dates, since webhooks carry it."""
    days, dose = DAYS.of(protocol), protocol.dose(level)
    if not days or so_far.is_past_the_wait(protocol) or so_far.watched + patients < 2:
        return None
    if so_far.watched:
        wait = f"Their first dose must come at least {counted(days, 'day')} after the sentinel patient's at {dose}."
        return wait + " There has already been a DLT at that dose." * bool(so_far.dlts)
    return f"One patient gets {dose} first, and the others wait {counted(days, 'day')}."


def breaches(before: Position, cohort: Cohort) -> list[str]:
    """As clauses that follow "The cohort"."""
    earlier = before.exposure[cohort.dose_level - 1]
    watched = _watched(cohort, before.protocol, with_the_undated=True)
    dated = sorted((each.dosed_on, each.id) for each in watched if each.dosed_on)
    first = earlier.after(cohort, before.protocol).first_dosed_on
    not_before = earliest_dosing(before.protocol, first and min([first, *(date for date, _ in dated)]))
    is_first = bool(dated) and (earlier.first_dosed_on is None or dated[0][0] < earlier.first_dosed_on)
    early = [name for date, name in dated[is_first:] if not_before and date < not_before]
    wait = counted(DAYS.of(before.protocol) or 0, "day")
    return [f"has {listed(early)} dosed less than {wait} after the sentinel patient"] if early else []


class Sentinel(Notice):
    code = "sentinel"
    rank = 425
    title = "Sentinel dosing"
    is_routine = True
    since = 2
    options = (DAYS,)

    def message(self, position: Position) -> str | None:
        if not (DAYS.of(position.protocol) and (level := position.next_dose)):
            return None
        so_far = position.exposure[level - 1]
        words = instruction(position.protocol, level, so_far, position.next_cohort_size or 0)
        # With no dose named, since the committee may reject the advised one, and the flag would still be shown.
        return words and (words if so_far.watched else next(self.in_protocol(position.rules)))

    def in_protocol(self, rules: Rules) -> Iterator[str]:
        if days := DAYS.of(rules.protocol):
            yield f"At a dose that nobody has had, one patient goes first and the others wait {counted(days, 'day')}."
