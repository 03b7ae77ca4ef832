"""REDCap's flat layout, from its API or a saved export: several rows a subject, and a status for each form."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from app.core.faults import Path
from app.core.subjects import subject_key
from app.core.wording import listed
from app.edc.limits import MAX_SUBJECTS
from app.edc.mapping import FieldMapping
from app.edc.reading.assembly import Assembly
from app.edc.reading.cells import Cell, RawSubject, quoted, refusal, trimmed
from app.edc.reading.columns import CHECKBOX, Column
from app.edc.reading.events import EventsLeftOut
from app.edc.reading.words import YES, as_word, folded

EVENT_COLUMN = "redcap_event_name"
NEEDS_FINISHED_FORM = ("dlt", "evaluable")

_FINISHED = {"2": True, "complete": True} | dict.fromkeys(("", "0", "1", "incomplete", "unverified"), False)


@dataclass(frozen=True)
class FlatLayout:
    record: Column
    columns: Mapping[str, Column]
    statuses: Mapping[str, Column]
    """For each outcome field, the column that says whether its form is complete."""
    event: int | None
    labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    repeat: int | None = None
    """The column that names a repeating form."""
    other_ticks: Mapping[str, Sequence[int]] = field(default_factory=dict)
    """For a field that is read from a checkbox, the columns of its other options."""


def needing_a_finished_form(mapping: FieldMapping) -> tuple[str, ...]:
    """A grade counts at once, as it can only make the trial more cautious."""
    return (*NEEDS_FINISHED_FORM, *["response"] * ("response" in mapping.needed))


def other_ticks(names: Sequence[str], columns: Mapping[str, Column]) -> dict[str, list[int]]:
    """A code for a missing value is exported as one more option."""
    stems = {
        name: column.name.partition(CHECKBOX)[0] + CHECKBOX
        for name, column in columns.items()
        if CHECKBOX in column.name
    }
    return {
        name: [
            at
            for at, other in enumerate(names)
            if other.startswith(stem)
            and other != columns[name].name
            and not re.fullmatch("[0-9]{1,2}", other.removeprefix(stem))
        ]
        for name, stem in stems.items()
    }


def are_form_statuses(values: set[str]) -> bool:
    """Whether these can only be REDCap's. Any yes-or-no column may hold 0 and 1."""
    words = set(map(as_word, values))
    return words <= _FINISHED.keys() and not words <= {"", "0", "1"}


def is_finished(status: str, path: Path, assembly: Assembly) -> bool:
    if as_word(status) not in _FINISHED:
        assembly.fault(path, f"{quoted(status)} is not a REDCap form status, which is 0, 1 or 2.")
    return _FINISHED.get(as_word(status), False)


def warn_of_no_events(assembly: Assembly) -> None:
    assembly.warnings.append(
        f"The mapping names the event {listed(assembly.mapping.outcome_events)!r}, but the data has no events, "
        "so all of it was read."
    )


def warn_of_unseen_event(assembly: Assembly) -> None:
    # Not a fault: early in a trial nobody has reached the event.
    assembly.warnings.append(
        f"There is no data for the event {listed(assembly.mapping.outcome_events)!r}, so no outcome was read."
    )


def gather_records(
    rows: Iterable[tuple[Path, Sequence[str]]], layout: FlatLayout, assembly: Assembly
) -> list[RawSubject]:
    subjects: dict[str, RawSubject] = {}
    wanted_event, event_seen = set(map(folded, assembly.mapping.outcome_events)), False
    elsewhere = EventsLeftOut(assembly)
    for index, (path, row) in enumerate(rows):
        record = trimmed(row[layout.record.position])
        if not record:
            assembly.fault((*path, layout.record.name), "the record's id is blank.")
            continue
        raw = subjects.setdefault(subject_key(record), RawSubject(path))
        if len(subjects) > MAX_SUBJECTS:
            raise refusal(f"There are more than {MAX_SUBJECTS} subjects.")
        in_event = not wanted_event or layout.event is None or folded(row[layout.event]) in wanted_event
        event_seen |= in_event
        statuses = dict.fromkeys(layout.statuses.values())
        finished = {status: is_finished(row[status.position], (*path, status.name), assembly) for status in statuses}
        is_event = layout.repeat is not None and bool(trimmed(row[layout.repeat]))
        for name, column in layout.columns.items():
            text = row[column.position]
            is_unknown = as_word(text) not in YES and any(
                as_word(row[at]) in YES for at in layout.other_ticks.get(name, ())
            )
            # A form has a status only in its own rows. An event whose DLT is blank is not the same as no event.
            is_own_event = is_event and name == "dlt" and name in layout.statuses
            if not (trimmed(text) or is_unknown or (is_own_event and trimmed(row[layout.statuses[name].position]))):
                continue
            label = layout.labels.get(name, {}).get(trimmed(text))
            done = name not in layout.statuses or finished[layout.statuses[name]]
            cell = Cell(
                text, (*path, column.name), column.unit, label, done, column.negative, is_event=is_event, instance=index
            )
            if is_unknown:
                cell = replace(cell, text="", label=None, missing_code="unknown")
            if in_event or layout.event is None:
                raw.add(name, cell)
            else:
                elsewhere.note(row[layout.event], record, raw, name, cell)
    elsewhere.conclude()
    if subjects and not event_seen:
        warn_of_unseen_event(assembly)
    elif subjects and wanted_event and layout.event is None:
        warn_of_no_events(assembly)
    return list(subjects.values())
