"""Patients one by one, as tables."""

from collections.abc import Iterator, Mapping

from app.core.cohorts import Cohort
from app.core.protocol import Protocol
from app.core.subjects import Subject
from app.core.wording import counted, number
from app.reports.tables import Cell, Table
from app.reports.trial_tables import NOTHING, dose_cell
from app.reports.words import day

_FATAL = Cell("5: died", "exclude")
_NOT_GIVEN = Cell("Not given", "muted")


def _with_outcome(protocol: Protocol, cohorts: Mapping[int, Cohort], outcome: str) -> Iterator[tuple[Subject, Cell]]:
    for cohort in cohorts.values():
        yield from ((each, dose_cell(protocol, cohort)) for each in cohort.subjects or () if each.outcome == outcome)


def _onset(subject: Subject, window: float | None) -> Cell:
    if subject.onset_on is None:
        return _NOT_GIVEN
    if subject.onset_day is None:
        return Cell(day(subject.onset_on))
    is_late = subject.has_late_dlt(window)
    return Cell(
        f"Day {subject.onset_day}" + ", after the window" * is_late, "deescalate" * is_late, note=day(subject.onset_on)
    )


def dlt_table(protocol: Protocol, cohorts: Mapping[int, Cohort]) -> Table | None:
    """Every DLT, so that the rows add up to the doses' counts."""
    rows: list[tuple[object, ...]] = [
        (
            subject.id,
            dose,
            _FATAL if subject.grade == 5 else (subject.dlt and subject.dlt.grade) or _NOT_GIVEN,
            _onset(subject, protocol.dlt_window_days),
            (subject.dlt and subject.dlt.term) or _NOT_GIVEN,
        )
        for subject, dose in _with_outcome(protocol, cohorts, "dlt")
    ]
    rows += [
        (
            f"Cohort {place}",
            dose_cell(protocol, cohort),
            NOTHING,
            NOTHING,
            Cell(f"{counted(cohort.dlts, 'DLT')}, reported as counts", "muted"),
        )
        for place, cohort in cohorts.items()
        if cohort.dlts
    ]
    return (
        Table.of("Dose-limiting toxicities", ("Patient", "Dose", "Grade", "Onset", "Term"), rows, wraps=True)
        if rows
        else None
    )


def not_evaluable_table(protocol: Protocol, cohorts: Mapping[int, Cohort]) -> Table | None:
    rows = [
        (
            subject.id,
            dose,
            _NOT_GIVEN if subject.follow_up_days is None else f"Day {number(subject.follow_up_days)}",
            _FATAL if subject.grade == 5 else _NOT_GIVEN if subject.worst_grade is None else subject.worst_grade,
            subject.not_evaluable_reason or _NOT_GIVEN,
        )
        for subject, dose in _with_outcome(protocol, cohorts, "not_evaluable")
    ]
    header = ("Patient", "Dose", "Last assessed", "Worst grade", "Reason")
    return Table.of("Patients who were not evaluable", header, rows, wraps=True) if rows else None
