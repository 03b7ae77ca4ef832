"""Forms cohorts from the order of dosing, where a source has no cohort numbers or uses one again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from app.core.dates import Date
from app.core.deviations import Plan
from app.core.faults import refuse
from app.core.rules import rules_for
from app.core.subjects import subject_key
from app.edc.reconciliation.one_by_one import Placed, placed_one_by_one
from app.edc.reconciliation.subject_changes import KnownSubject, merged, record_fault
from app.edc.records import SubjectRecord
from app.trial.history import History
from app.trial.on_the_day import DltReports
from app.trial.placement import cohort_with_a_place


@dataclass
class _Filling:
    number: int
    level: int
    places: int


def _dosed_on(record: SubjectRecord) -> Date:
    date: Date = record.details.get("dosed_on", Date.max)
    return date


def _reuses_a_number(records: Sequence[SubjectRecord], size: int) -> bool:
    """Whether a cohort that was full goes on after a later one has begun."""
    dates: dict[int, list[Date]] = {}
    for record in records:
        if record.cohort and not record.backfill and record.evaluable != "no":
            dates.setdefault(record.cohort, []).append(_dosed_on(record))
    began = {number: min(each) for number, each in dates.items()}
    return any(
        len(each) > size and any(began[number] < date < max(each) for date in began.values())
        for number, each in dates.items()
    )


def _mixes_backfill(records: Sequence[SubjectRecord]) -> bool:
    """Whether patients who were backfilled bear the number of their dose's escalation cohort."""
    backfilled, others = (
        {r.cohort for r in records if r.cohort and bool(r.backfill) == is_so} for is_so in (True, False)
    )
    return not backfilled.isdisjoint(others)


def with_cohorts(
    history: History,
    stored: Mapping[str, KnownSubject],
    records: Sequence[SubjectRecord],
    plan: Plan | None,
    reported_on: DltReports,
) -> Placed:
    """Stored subjects stay in their cohorts. `plan` is the dose in force. Raises InvalidInput."""
    protocol = history.protocol
    rules = rules_for(protocol) if history.can_be_run else None
    is_dated = all("dosed_on" in record.details for record in records)
    mixes_backfill = rules and rules.backfill and _mixes_backfill(records)
    if is_dated and (_reuses_a_number(records, protocol.cohort_size) or mixes_backfill):
        records = [replace(record, cohort=None) for record in records]
    unplaced = [
        record
        for record in records
        if record.cohort is None
        and record.dose_level
        and "dosed_on" in record.details
        and subject_key(record.id) not in stored
    ]
    counted = {cohort.dose_level for cohort in history.cohorts().values() if cohort.subjects is None}
    detail = "has no cohort, and may be among those who are stored as counts at that dose. Give cohort numbers."
    refuse(record_fault(each, "cohort", f"{each.id} {detail}") for each in unplaced if each.dose_level in counted)
    if rules is None:
        detail = "has no cohort, and the design that would place them is not installed. Give cohort numbers."
        refuse(record_fault(each, "cohort", f"{each.id} {detail}") for each in unplaced)
    follows_outcomes = rules and (protocol.titration or rules.has_further_counts)
    if follows_outcomes or unplaced:
        placed = placed_one_by_one(history, stored, records, unplaced, plan, reported_on)
        if follows_outcomes or placed.follows_a_closure:
            return placed
    numbers = _numbers(history, stored, records, sorted(unplaced, key=_dosed_on))
    return Placed([replace(record, cohort=numbers.get(record.id, record.cohort)) for record in records], [], [])


def _numbers(
    history: History,
    stored: Mapping[str, KnownSubject],
    records: Sequence[SubjectRecord],
    unplaced: Sequence[SubjectRecord],
) -> dict[str, int]:
    if not unplaced:
        return {}
    known = dict(stored) | {
        key: merged(history, stored[key], r) for r in records if (key := subject_key(r.id)) in stored
    }
    last = max([len(history.entries), *(record.cohort or 0 for record in records)])
    size, numbers, filling = history.protocol.cohort_size, {}, dict[int, _Filling]()
    for record in unplaced:
        level = record.dose_level or 0
        # Backfill fills at each dose apart, and the main cohorts in one line.
        line = level if record.backfill else 0
        if line not in filling and (number := _stored_cohort(history, record)):
            opening = history.entries[number - 1].opening
            taken = sum(
                each.placement.cohort == number and each.placement.outcome != "not_evaluable" for each in known.values()
            )
            filling[line] = _Filling(number, level, (opening.size if opening else 0) - taken)
        if line not in filling or filling[line].level != level or filling[line].places <= 0:
            last += 1
            filling[line] = _Filling(last, level, size)
        numbers[record.id] = filling[line].number
        filling[line].places -= record.evaluable != "no"
    return numbers


def _stored_cohort(history: History, record: SubjectRecord) -> int | None:
    """One that they could join, or the current one, in which this very source may free a place."""
    level, current = record.dose_level or 0, history.current_cohort
    if number := cohort_with_a_place(history, level, backfill=bool(record.backfill), dosed_on=_dosed_on(record)):
        return number
    opening = history.entries[current - 1].opening if current and not record.backfill else None
    return current if opening and not opening.is_closed and history.cohort(current).dose_level == level else None
