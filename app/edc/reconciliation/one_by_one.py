"""Places new subjects as if each had been entered on the day of their dose.

Under titration a cohort's size follows from the outcomes before it, and under a design that backfills so does its kind.
Under any design, DLTs that close a dose end its cohort.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from app.core.cohorts import Cohort
from app.core.dates import Date
from app.core.deviations import Plan
from app.core.rules import rules_for
from app.core.subjects import Subject, subject_key
from app.core.wording import some_of
from app.edc.reconciliation.faults import is_placed
from app.edc.reconciliation.subject_changes import KnownSubject, merged
from app.edc.records import SubjectRecord
from app.trial.history import Entry, History
from app.trial.on_the_day import DltReports, position_on
from app.trial.openings import Opening
from app.trial.placement import cohort_with_a_place, could_reopen


class Placed(NamedTuple):
    records: list[SubjectRecord]
    warnings: list[str]
    doubts: list[str]
    follows_a_closure: bool = False
    """Someone was kept out of a cohort, having been dosed after DLTs had closed its dose."""


def placed_one_by_one(
    history: History,
    stored: Mapping[str, KnownSubject],
    records: Sequence[SubjectRecord],
    unplaced: Sequence[SubjectRecord],
    plan: Plan | None,
    reported_on: DltReports,
) -> Placed:
    """`unplaced` are the records that have a dose and a date, and no cohort. Raises InvalidInput."""
    draft = _Draft(history, plan, reported_on)
    known = {subject_key(record.id): record for record in records if is_placed(record, stored)}
    draft.take_in({**stored, **{key: merged(history, stored.get(key), record) for key, record in known.items()}})
    # On the day that fills an escalation cohort, its last place is taken before anyone is backfilled.
    for record in sorted(unplaced, key=lambda r: (r.details["dosed_on"], -(r.dose_level or 0) * draft.backfills)):
        draft.enrol(record, merged(history, None, record).placement.as_subject(record.id))
    warnings, doubts = [], []
    if draft.backfilled:
        warnings.append(
            "Taken as backfill, having had a lower dose while an escalation cohort was being assessed: "
            f"{some_of(draft.backfilled)}. A backfill column can say otherwise."
        )
    if draft.in_doubt:
        doubts.append(
            f"A lower dose was given to {some_of(draft.in_doubt)} while a higher cohort may have been in its window. "
            "That was not taken as backfill, so it moves the current dose and counts toward the sample size. "
            "If it was backfill, correct it."
        )
    return Placed(
        [draft.placed.get(record.id, record) for record in records], warnings, doubts, draft.follows_a_closure
    )


class _Draft:
    """The trial as the source would leave it, built up beside the stored one."""

    def __init__(self, history: History, plan: Plan | None, reported_on: DltReports) -> None:
        self._history, self._stored, self._plan = history.copy(), history, plan
        self._reported_on, self.follows_a_closure = reported_on, False
        self.backfills = rules_for(history.protocol).backfill is not None
        self.placed: dict[str, SubjectRecord] = {}
        self.backfilled: list[str] = []
        self.in_doubt: list[str] = []

    def take_in(self, everyone: Mapping[str, KnownSubject]) -> None:
        """Those whose cohorts are known. Gaps and disagreements are refused later, so any reading of them will do."""
        history, members = self._history, defaultdict[int, list[KnownSubject]](list)
        for known in everyone.values():
            members[known.placement.cohort].append(known)
        for number, entry in enumerate(self._stored.entries, 1):
            if group := members.pop(number, None):
                cohort = self._cohort(group)
                if entry.protocol_version != history.version:
                    cohort = cohort.at_level(entry.cohort.dose_level)
                if not cohort.says_the_same_as(entry.cohort):
                    history.replace(number, replace(entry, cohort=cohort))
            elif entry.cohort.subjects:
                history.replace(number, replace(entry, voided=True))
        for number, group in sorted(members.items()):
            cohort, records = self._cohort(group), [each.record for each in group if each.record]
            is_new = not any(each.stored for each in group)
            if is_new and cohort.first_dosed_on and self._is_backfill(records, cohort.first_dosed_on):
                cohort = cohort.model_copy(update={"backfill": True})
                self.placed |= {each.id: replace(each, backfill=True) for each in records if each.backfill is None}
            history.entries += [Entry(cohort, history.version, voided=True)] * (number - 1 - len(history.entries))
            history.entries.append(Entry(cohort, history.version))

    def _cohort(self, group: Sequence[KnownSubject]) -> Cohort:
        first, subjects = group[0].placement, tuple(each.placement.as_subject(each.id) for each in group)
        level = self._history.protocol.level_of(first.dose)
        return Cohort.model_construct(dose_level=level, backfill=first.backfill, subjects=subjects).outcomes()

    def enrol(self, record: SubjectRecord, subject: Subject) -> None:
        history, level, dosed_on = self._history, record.dose_level or 0, record.details["dosed_on"]
        backfill = self._is_backfill([record], dosed_on)
        number = cohort_with_a_place(history, level, backfill=backfill, dosed_on=dosed_on)
        if number and could_reopen(history, number, dosed_on, self._reported_on):
            number, self.follows_a_closure = None, True
        if number and not (backfill and self._would_stray(number, level)):
            entry = history.entries[number - 1]
            cohort = entry.cohort.model_copy(update={"subjects": (*(entry.cohort.subjects or ()), subject)})
            history.replace(number, replace(entry, cohort=cohort.outcomes()))
        else:
            opening = Opening.under(self._next_plan(), history.protocol, level)
            cohort = Cohort(dose_level=level, backfill=backfill, subjects=(subject,))
            history.entries.append(Entry(cohort, history.version, opening=opening))
            number = len(history.entries)
        self.placed[record.id] = replace(record, cohort=number, backfill=backfill, is_placed_by_date=True)

    def _would_stray(self, number: int, level: int) -> bool:
        """Whoever joins a stored cohort is judged by the dose in force, which may predate the wait that they filled."""
        open_levels = self._plan.backfill if self._plan else None
        return number <= len(self._stored.entries) and open_levels is not None and level not in open_levels

    def _next_plan(self) -> Plan:
        is_first = self._history.current_cohort <= len(self._stored.entries)
        return self._plan if is_first and self._plan and self._plan.set_by else Plan.at(self._history.position)

    def _is_backfill(self, records: Sequence[SubjectRecord], dosed_on: Date) -> bool:
        """The records are of one cohort. What they state goes before what the dates show."""
        stated, level = {each.backfill for each in records} - {None}, records[0].dose_level or 0
        if stated or not self.backfills:
            return True in stated
        if all(each.dose_level <= level for each in self._history.main_cohorts.values()):
            return False
        # The day on which an outcome became known may be missing, so both ends are tried.
        early, late = (position_on(self._history, dosed_on, undated_are_known=is_so) for is_so in (True, False))
        if level >= late.current:
            return False
        is_sent_down = (early.next_dose or early.current) < early.current
        if early.status == "waiting" or (late.status == "waiting" and not is_sent_down):
            self.backfilled += [each.id for each in records]
            return True
        if late.status == "waiting" or (late.pending_at(late.current) and not is_sent_down):
            self.in_doubt += [each.id for each in records]
        return False
