"""A listing's rows, whether they came from text or from a worksheet."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, takewhile
from typing import NamedTuple

from app.core.faults import Fault, Path, refuse
from app.core.wording import counted, some_of
from app.edc.limits import MAX_ROWS, MAX_TITLE_ROWS
from app.edc.listings.rows import listing_rows
from app.edc.listings.stray_rows import StrayRows
from app.edc.reading.assembly import Assembly
from app.edc.reading.cells import Merged, quoted, refusal, trimmed
from app.edc.reading.columns import CHECKBOX, Column, Columns, only_ones
from app.edc.reading.words import folded, squeezed
from app.edc.records import Format
from app.edc.redcap.rows import EVENT_COLUMN, FlatLayout, are_form_statuses, flat_rows, needing_a_finished_form
from app.edc.tables import Row, Source

Line = tuple[int, list[str]]
"""A row that is not empty, with its number as a spreadsheet shows it."""

# The second of each pair is the heading in an export with labels.
_EVENT_HEADINGS = (EVENT_COLUMN, "event name")
_INSTANCE_HEADINGS = ("redcap_repeat_instance", "repeat instance")
_REPEAT_HEADINGS = ("redcap_repeat_instrument", "repeat instrument")
_END_OF_FILE = "EOF"  # Rave ends a listing with it.
_STATUS_HEADING = re.compile(r"[a-z][a-z0-9_]*_complete|complete\?")
# The apostrophe with which exported text is kept from becoming a formula.
_FORMULA_GUARD = re.compile(r"(^|;)'(?=\s*\"*[=+\-@\uff1d\uff0b\uff0d\uff20])")


class Header(NamedTuple):
    fields: int
    number: int
    names: list[str]

    @property
    def is_a_listing(self) -> bool:
        return self.fields >= 3


@dataclass(frozen=True)
class Sheet:
    format: Format
    header: Header
    rows: Callable[[], Iterable[Line]]
    """Each call starts from the top."""
    name: str = ""
    """Its file's, where there are several."""
    others: Sequence["Sheet"] = ()
    """The other worksheets of its workbook that name patients."""
    may_be_read: bool = True
    """False for a worksheet that is hidden, or that the mapping passes over."""


def find_header(rows: Iterable[Line], columns: Columns) -> Header:
    """The first of the top rows that names the most fields."""
    best = Header(0, 0, [])
    for number, row in islice(rows, MAX_TITLE_ROWS):
        fields = len(set(filter(None, map(columns.needed_field_of, set(row)))))
        if fields > best.fields:
            best = Header(fields, number, [trimmed(name) for name in row])
        # Going on could pass over subjects, to a second table with more columns.
        if best.fields >= 4:
            break
    return best


def source_of(sheet: Sheet, assembly: Assembly) -> Source:
    header, rows = sheet.header, sheet.rows
    if not header.fields:
        raise refusal(
            f"No header with a known column was found in the first {MAX_TITLE_ROWS} rows. A listing needs the columns "
            "subject, cohort, dose or dose_level, and dlt, or a mapping that names them."
        )
    columns = Columns(assembly.mapping)
    found = columns.candidates(header.names)
    from_redcap = is_from_redcap(header.names, columns) or _holds_form_statuses(header, rows(), columns)
    if from_redcap and assembly.mapping.subject is None:
        found["subject"] = _record_candidates(header.names, found, columns)
        found = {field: candidates for field, candidates in found.items() if candidates}
    chosen = only_ones(found)
    on_forms = {field: chosen[field] for field in needing_a_finished_form(assembly.mapping) if field in chosen}
    statuses = _statuses(header.names, on_forms, columns) if from_redcap else {}
    faults = [*columns.ambiguities(found, "column"), *columns.absences(found, "column")]
    faults += columns.doubts(header.names, "column")
    faults += _status_faults(on_forms, statuses) if from_redcap else ()
    refuse(_in_header(fault, header) for fault in faults)

    strays = StrayRows(chosen, len(header.names), assembly.meanings)
    for number, row in takewhile(lambda row: row[0] <= header.number, rows()):
        if not _swallows_a_row(number, row, strays, assembly) and number < header.number and strays.reads_as_data(row):
            detail = f"it reads as a subject's data, but is above the header in row {header.number}. Move it below."
            assembly.fault(("rows", number), detail)
    body = body_of(sheet, chosen["subject"], strays, assembly)
    names = {field: column.name for field, column in chosen.items()}
    if from_redcap:
        made = flat_rows(body, _redcap_layout(header.names, chosen, statuses, columns), assembly)
    else:
        made = listing_rows(body, header.names, chosen, assembly)
        if passed_over := [quoted(name) for name in header.names if _is_status(name, columns)]:
            assembly.warnings.append(
                f"Nothing marks this as a REDCap export, so outcomes were read regardless of {some_of(passed_over)}."
            )
    tables, own = made
    return Source(sheet.format, tables, [*own, *rows_beside(sheet, assembly)], names, from_redcap=from_redcap)


def rows_beside(sheet: Sheet, assembly: Assembly) -> Iterator[Row]:
    """Those of a workbook's other worksheets."""
    for other in sheet.others:
        header, width = other.header, len(other.header.names)
        subject = {"subject": Columns(assembly.mapping).candidates(header.names)["subject"][0]}
        body = (
            (("rows", f"{number} of {other.name}"), (row + [""] * width)[:width])
            for number, row in other.rows()
            if number > header.number
        )
        yield from listing_rows(body, header.names, subject, assembly, is_joined=True, sheet=other.name)[1]


def _redcap_layout(
    names: list[str], read: dict[str, Column], statuses: dict[str, Column], columns: Columns
) -> FlatLayout:
    def place_of(headings: Sequence[str]) -> int | None:
        return next((position for position, name in enumerate(names) if folded(name) in headings), None)

    own = (*_EVENT_HEADINGS, *_REPEAT_HEADINGS, *_INSTANCE_HEADINGS)
    fields = {
        position: name
        for position, name in enumerate(names)
        if name and not (folded(name) in own or folded(name).startswith("redcap_") or _is_status(name, columns))
    }
    record = Column(0, names[0]) if _starts_with_record_id(names, columns) else read["subject"]
    event, instrument, instance = map(place_of, (_EVENT_HEADINGS, _REPEAT_HEADINGS, _INSTANCE_HEADINGS))
    return FlatLayout(record, fields, read, statuses, event, instrument, instance)


def is_from_redcap(names: Sequence[str], columns: Columns) -> bool:
    has_checkbox = any(CHECKBOX in name and columns.field_of(name) for name in names)
    # Anyone may name a column cycle1_complete, so a status needs a second sign.
    has_own_column = squeezed(names[0]) == "recordid" or any(folded(name).startswith("redcap_") for name in names)
    has_status = any(_is_status(name, columns) for name in names)
    return has_checkbox or _has_redcap_headings(names) or (has_status and has_own_column)


def _holds_form_statuses(header: Header, rows: Iterable[Line], columns: Columns) -> bool:
    values: dict[int, set[str]] = {at: set() for at, name in enumerate(header.names) if _is_status(name, columns)}
    for number, row in islice(rows, MAX_TITLE_ROWS + MAX_ROWS if values else 0):
        if number > header.number and len(row) == len(header.names):
            for position, seen in values.items():
                seen.add(row[position])
    return any(map(are_form_statuses, values.values()))


def _in_header(fault: Fault, header: Header) -> Fault:
    return Fault(("rows", header.number, *fault.path), f"Row {header.number}, the header: {fault.detail}")


def _has_redcap_headings(names: Sequence[str]) -> bool:
    return any(folded(name) in (EVENT_COLUMN, *_REPEAT_HEADINGS) for name in names)


def _is_status(name: str, columns: Columns) -> bool:
    return _STATUS_HEADING.fullmatch(folded(name)) is not None and not columns.field_of(name)


def _record_candidates(names: list[str], found: dict[str, list[Column]], columns: Columns) -> list[Column]:
    first, field = Column(0, names[0]), columns.field_of(names[0])
    if field == "subject" or _starts_with_record_id(names, columns):
        return [first]
    if field or not first.name or _has_redcap_headings(names):
        return found.get("subject", [])
    # A status column alone does not prove that the columns are still in REDCap's order.
    return [first, *found.get("subject", ())]


def _starts_with_record_id(names: Sequence[str], columns: Columns) -> bool:
    """REDCap puts its own columns straight after the record's id."""
    if not names[0] or _has_redcap_headings(names[:1]) or columns.field_of(names[0]) not in (None, "subject"):
        return False
    return _has_redcap_headings(names[1:3])


def _statuses(names: list[str], chosen: dict[str, Column], columns: Columns) -> dict[str, Column]:
    """REDCap puts each form's status after the last of its fields."""
    statuses = [Column(position, name) for position, name in enumerate(names) if _is_status(name, columns)]
    return {
        field: following[0]
        for field in chosen
        if (following := [status for status in statuses if status.position > chosen[field].position])
    }


def _status_faults(chosen: dict[str, Column], statuses: dict[str, Column]) -> Iterator[Fault]:
    for field, column in chosen.items():
        if field not in statuses:
            name = column.name
            yield Fault(
                (name,), f"This looks like REDCap data, so {name!r} needs its form's _complete column after it."
            )


def _swallows_a_row(number: int, row: list[str], strays: StrayRows, assembly: Assembly) -> bool:
    if start := strays.swallowed(row):
        detail = f"a cell holds what reads as a whole row, starting with {start}. Look for stray quotation marks."
        assembly.fault(("rows", number), detail)
    return start is not None


def _is_rest_of_header(row: list[str], subject: Column, header: Header) -> bool:
    """A heading that is merged over two rows leaves no id in the second."""
    cell = row[subject.position] if subject.position < len(row) else ""
    return isinstance(cell, Merged) and cell.top == header.number


def body_of(sheet: Sheet, subject: Column, strays: StrayRows, assembly: Assembly) -> Iterator[tuple[Path, list[str]]]:
    header, rows, width = sheet.header, sheet.rows(), len(sheet.header.names)
    for count, (number, row) in enumerate((row for row in rows if row[0] > header.number), start=1):
        if count > MAX_ROWS:
            raise refusal(f"The listing has more than {MAX_ROWS} rows.")
        if (
            row == [_END_OF_FILE]
            or _is_rest_of_header(row, subject, header)
            or _swallows_a_row(number, row, strays, assembly)
        ):
            continue
        path: Path = ("rows", f"{number} of {sheet.name}" if sheet.name else number)
        if len(row) != width:
            # Even an empty extra cell counts: an unquoted 2,0 moves its 0 into the next column.
            assembly.fault(
                path,
                f"it starts with {quoted(row[0])} and has {counted(len(row), 'cell')}, but the header has {width}. "
                "It may be cut off, or hold a separator outside quotes.",
            )
            continue
        if _FORMULA_GUARD.search(subject_id := trimmed(row[subject.position])):
            row[subject.position] = _FORMULA_GUARD.sub(r"\1", subject_id)
        yield path, row
