"""REDCap's flat layout, from its API or a saved export: several rows a subject, and a status for each form."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from app.core.faults import Path
from app.core.subjects import subject_key
from app.edc.mapping import FieldMapping
from app.edc.reading.assembly import Assembly
from app.edc.reading.cells import Cell, quoted, trimmed
from app.edc.reading.columns import CHECKBOX, Column
from app.edc.reading.words import YES, as_word
from app.edc.screening.vocabulary import Headings, is_flag, is_log, is_telling
from app.edc.tables import Row, Table

EVENT_COLUMN = "redcap_event_name"
NEEDS_FINISHED_FORM = ("dlt", "evaluable")

_FINISHED = {"2": True, "complete": True} | dict.fromkeys(("", "0", "1", "incomplete", "unverified"), False)


@dataclass(frozen=True)
class FlatLayout:
    record: Column
    columns: Mapping[int, str]
    """But for REDCap's own."""
    read: Mapping[str, Column]
    statuses: Mapping[str, Column]
    """For each outcome field, the column that says whether its form is complete."""
    event: int | None
    instrument: int | None
    instance: int | None
    choices: Mapping[int, Mapping[str, str]] = field(default_factory=dict)
    """By position: the label of each code."""
    labels: Mapping[int, str] = field(default_factory=dict)

    def repeating_part(self, row: Sequence[str]) -> str:
        """A repeating event has an instance and no instrument."""
        instrument, instance, event = (
            "" if at is None else trimmed(row[at]) for at in (self.instrument, self.instance, self.event)
        )
        return instrument or (f"event {event}" if instance and self.instrument is not None else "")


def needing_a_finished_form(mapping: FieldMapping) -> tuple[str, ...]:
    """A grade counts at once, as it can only make the trial more cautious."""
    return (*NEEDS_FINISHED_FORM, *["response"] * ("response" in mapping.needed))


def _other_ticks(layout: FlatLayout, column: Column) -> list[int]:
    """A checkbox's code for a missing value is exported as one more option."""
    stem = column.name.partition(CHECKBOX)[0] + CHECKBOX
    others = (at for at, name in layout.columns.items() if name.startswith(stem) and at != column.position)
    return [at for at in others if not re.fullmatch("[0-9]{1,2}", layout.columns[at].removeprefix(stem))]


def are_form_statuses(values: set[str]) -> bool:
    """Whether these can only be REDCap's. Any yes-or-no column may hold 0 and 1."""
    words = set(map(as_word, values))
    return words <= _FINISHED.keys() and not words <= {"", "0", "1"}


def is_finished(status: str, path: Path, assembly: Assembly) -> bool:
    if as_word(status) not in _FINISHED:
        assembly.fault(path, f"{quoted(status)} is not a REDCap form status, which is 0, 1 or 2.")
    return _FINISHED.get(as_word(status), False)


def flat_rows(
    body: Iterable[tuple[Path, Sequence[str]]], layout: FlatLayout, assembly: Assembly
) -> tuple[list[Table], list[Row]]:
    """Each repeating instrument or event is a table, and all other rows make one."""
    whole, reader, parts, rows = (
        Table(layout.columns, layout.read),
        _Cells(layout, assembly),
        dict[str, list[Row]](),
        [],
    )
    for path, texts in body:
        if not (record := trimmed(texts[layout.record.position])):
            assembly.fault((*path, layout.record.name), "the record's id is blank.")
            continue
        visit = None if layout.event is None else texts[layout.event]
        rows.append(Row(whole, subject_key(record), path, reader.of(path, texts), visit))
        parts.setdefault(layout.repeating_part(texts), []).append(rows[-1])
    tables = [whole]
    for part, own in parts.items():
        used = {position for row in own for position in row.cells}
        columns = {position: name for position, name in layout.columns.items() if position in used}
        read = {name: column for name, column in layout.read.items() if column.position in used}
        of_events = is_log(columns.values(), read, assembly.mapping, repeats=bool(part))
        tables.append(Table(columns, read, of_events, bool(part) or of_events, labels=layout.labels))
        for row in own:
            row.table = tables[-1]
    return tables, rows


class _Cells:
    def __init__(self, layout: FlatLayout, assembly: Assembly) -> None:
        self._layout, self._assembly, headings = layout, assembly, Headings(assembly.mapping)
        self._fields = {column.position: name for name, column in layout.read.items()}
        self._watched = {
            at for at, name in layout.columns.items() if headings.is_watched(name, layout.labels.get(at, ""))
        }
        self._other_ticks = {
            name: _other_ticks(layout, each) for name, each in layout.read.items() if CHECKBOX in each.name
        }

    def of(self, path: Path, texts: Sequence[str]) -> dict[int, Cell]:
        layout, cells = self._layout, {}
        statuses = dict.fromkeys(layout.statuses.values())
        finished = {each: is_finished(texts[each.position], (*path, each.name), self._assembly) for each in statuses}
        for position, name in layout.columns.items():
            text, own = texts[position], self._fields.get(position, "")
            status, label = layout.statuses.get(own), layout.choices.get(position, {}).get(trimmed(text))
            cell = Cell(text, (*path, name), label=label, finished=status is None or finished[status])
            if as_word(text) not in YES and any(as_word(texts[at]) in YES for at in self._other_ticks.get(own, ())):
                cells[position] = replace(cell, text="", label=None, missing_code="unknown")
            elif trimmed(text):
                if own or position in self._watched or is_flag(text) or is_telling(label or text):
                    cells[position] = cell
            # A form has a status only in its own rows.
            elif own == "dlt" and status and trimmed(texts[status.position]):
                cells[position] = cell
        return cells
