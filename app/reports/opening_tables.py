"""How a trial opens, found by playing it: its first cohort, or its titration."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

from app.core.cohorts import Cohort
from app.core.position import Position
from app.core.protocol import Protocol
from app.core.wording import counted
from app.reports.tables import Cell, Table


def _then(position: Position) -> Cell:
    dose, level = position.protocol.dose, position.next_dose
    if position.status == "stopped":
        return Cell("Stop the trial, with no MTD", "exclude")
    closure = f"Exclude {dose(position.highest_open + 1)}. " if position.exclusion else ""
    if level is None:
        return Cell(f"{closure}End enrolment", "wait")
    tone = "escalate" if level > position.current else "stay" if level == position.current else "deescalate"
    patients = counted(position.next_cohort_size or 0, "more patient" if tone == "stay" else "patient")
    return Cell(f"{closure}Treat {patients} at {dose(level)}", tone)


def _rows(before: Position) -> Iterator[tuple[str, Cell]]:
    """For each outcome of the cohort that is due."""
    level, size = before.next_dose or 0, before.next_cohort_size or 0
    known = before.patients[level - 1], before.dlts[level - 1]

    def after(dlts: int) -> Cell:
        return _then(before.after(Cohort(dose_level=level, patients=size, dlts=dlts)))

    for cell, run in groupby(range(size + 1), after):
        first, *rest = (known[1] + dlts for dlts in run)
        yield f"{first}{f' to {rest[-1]}' if rest else ''} of {known[0] + size}", cell


def opening_table(protocol: Protocol, highest_open: int) -> Table | None:
    """None where responses matter too, or the start dose is closed."""
    start = replace(Position.start(protocol), highest_open=highest_open)
    if start.rules.design.uses_responses or protocol.start_dose > highest_open:
        return None
    rows, dose = list(_rows(start)), protocol.dose(protocol.start_dose)
    if not protocol.titration:
        return Table.of(f"After the first cohort, at {dose}", ("DLTs", "What follows"), rows, wraps=True)
    after_a_dlt = start.after(Cohort(dose_level=protocol.start_dose, patients=1, dlts=1))
    if after_a_dlt.titration and after_a_dlt.next_dose == protocol.start_dose:
        rows += _rows(after_a_dlt)
    legend = "Titration's own rules decide until it has handed over, at every dose, and not the tables below."
    legend += " Grade 2 toxicity can also end it." * start.rules.reads_grades
    return Table.of(f"Titration at the start dose, {dose}", ("DLTs", "What follows"), rows, legend, wraps=True)
