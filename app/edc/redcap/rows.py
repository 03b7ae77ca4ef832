"""REDCap's flat layout, from its API or a saved export: several rows a subject, and a status for each form."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from app.core.faults import Path
from app.core.subjects import subject_key
from app.edc.limits import MAX_SUBJECTS
from app.edc.reading.assembly import Assembly
from app.edc.reading.cells import Cell, RawSubject, quoted, refusal, trimmed
from app.edc.reading.columns import Column
from app.edc.reading.words import as_word, folded

EVENT_COLUMN = "redcap_event_name"
NEEDS_FINISHED_FORM = ("dlt", "evaluable")
TAKEN_FROM_ONE_EVENT = ("dlt", "evaluable", "follow_up_days")

_FINISHED = {"2": True, "complete": True} | dict.fromkeys(("", "0", "1", "incomplete", "unverified"), False)


@dataclass(frozen=True)
class FlatLayout:
    record: Column
    columns: Mapping[str, Column]
    statuses: Mapping[str, Column]
    """For each outcome field, the column that says whether its form is complete."""
    event: int | None
    labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)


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
        f"The mapping names the event {assembly.mapping.event!r}, but the data has no events, so all of it was read."
    )


def warn_of_unseen_event(assembly: Assembly) -> None:
    # Not a fault: early in a trial nobody has reached the event.
    assembly.warnings.append(f"There is no data for the event {assembly.mapping.event!r}, so no outcome was read.")


def gather_records(
    rows: Iterable[tuple[Path, Sequence[str]]], layout: FlatLayout, assembly: Assembly
) -> list[RawSubject]:
    subjects: dict[str, RawSubject] = {}
    wanted_event, event_seen = assembly.mapping.event, False
    for path, row in rows:
        record = trimmed(row[layout.record.position])
        if not record:
            assembly.fault((*path, layout.record.name), "the record's id is blank.")
            continue
        raw = subjects.setdefault(subject_key(record), RawSubject(path))
        if len(subjects) > MAX_SUBJECTS:
            raise refusal(f"There are more than {MAX_SUBJECTS} subjects.")
        in_event = not wanted_event or layout.event is None or folded(row[layout.event]) == folded(wanted_event)
        event_seen |= in_event
        statuses = dict.fromkeys(layout.statuses.values())
        finished = {status: is_finished(row[status.position], (*path, status.name), assembly) for status in statuses}
        for name, column in layout.columns.items():
            text = row[column.position]
            if trimmed(text) and (in_event or name not in TAKEN_FROM_ONE_EVENT):
                label = layout.labels.get(name, {}).get(trimmed(text))
                done = name not in layout.statuses or finished[layout.statuses[name]]
                raw.add(name, Cell(text, (*path, column.name), column.unit, label, done, column.negative))
    if subjects and not event_seen:
        warn_of_unseen_event(assembly)
    elif subjects and wanted_event and layout.event is None:
        warn_of_no_events(assembly)
    return list(subjects.values())
