"""A listing's rows as a table."""

from collections.abc import Iterable, Mapping, Sequence

from app.core.faults import Path
from app.core.subjects import subject_key
from app.core.wording import some_of
from app.edc.reading.assembly import Assembly
from app.edc.reading.cells import Cell, Merged, ZeroByFormula, trimmed
from app.edc.reading.columns import Column
from app.edc.screening.vocabulary import Headings, is_flag, is_log, is_telling, words_of
from app.edc.tables import Row, Table

Body = Iterable[tuple[Path, Sequence[str]]]

_SHARED_BY_A_COHORT = ("cohort", "dose", "dose_level")


def listing_rows(
    body: Body,
    names: Sequence[str],
    read: Mapping[str, Column],
    assembly: Assembly,
    *,
    is_joined: bool = False,
    sheet: str | None = None,
) -> tuple[list[Table], list[Row]]:
    """A patient's rows are one record in an adverse-event log, and in a table that `is_joined` to others."""
    columns = {position: name for position, name in enumerate(names) if name}
    of_events = is_log(names, read, assembly.mapping, repeats=False)
    is_numbered = any(words_of(name)[2:] == "seq" for name in names)
    table, rows = Table(columns, read, of_events, of_events or is_numbered, sheet), []
    headings, fields = Headings(assembly.mapping), {column.position: field for field, column in read.items()}
    watched = {*fields, *(position for position, name in columns.items() if headings.is_watched(name))}
    for path, texts in body:
        cells = {}
        for position, name in columns.items():
            text, field = texts[position], fields.get(position)
            if isinstance(text, Merged) and text.text and (field is None or field in _SHARED_BY_A_COHORT):
                text = text.text
            if field == "dlt" or (trimmed(text) and (position in watched or is_flag(text) or is_telling(text))):
                cells[position] = Cell(text, (*path, name))
        subject = trimmed(texts[read["subject"].position])
        row = Row(table, subject_key(subject) if subject and (of_events or is_joined) else path, path, cells)
        if any(map(row.cell, read)):
            rows.append(row)
    if is_joined and len({row.patient for row in rows}) < len(rows):
        # Several rows for a patient, each with its own term or grade, can only be events.
        table.is_log |= is_log(
            (), read.keys() - {"dlt"}, assembly.mapping, repeats=assembly.mapping.one_row_per != "subject"
        )
        table.repeats = True
    _doubt_looked_up_zeros(rows, assembly)
    return [table], rows


def _doubt_looked_up_zeros(rows: Sequence[Row], assembly: Assembly) -> None:
    flags = [(row.cell("subject"), cell.text) for row in rows if (cell := row.cell("dlt"))]
    looked_up = [trimmed(subject.text)[:64] for subject, text in flags if subject and isinstance(text, ZeroByFormula)]
    if looked_up and any(text[:1].isalpha() for _, text in flags):
        assembly.doubt(
            f"A formula gives 0 as the DLT of {some_of(looked_up)}, in a column of words. That was read as no, but it "
            "is also what a lookup of an empty cell gives. Type the values."
        )
