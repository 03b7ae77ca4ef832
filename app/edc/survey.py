"""A file's columns and some of their values, with a guess at each one's field for a person to check."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

from app.core.doses import Dose
from app.edc.limits import MAX_TITLE_ROWS
from app.edc.mapping import FieldMapping
from app.edc.reading.assembly import Assembly
from app.edc.reading.cells import SerialDate, trimmed
from app.edc.reading.columns import ONLY_IF_NEEDED, Columns
from app.edc.reading.values import Meanings
from app.edc.reading.words import UNKNOWN, as_word, folded
from app.edc.sources import File, open_tables

_VALUES_SHOWN, _ROWS_LOOKED_AT, _MAX_COLUMNS = 6, 500, 300
# The first that fits a heading is suggested.
_HINTS = {
    "evaluable": r"ev[a]?l|analysis set",
    "dlt_onset_on": r"onset",
    "dosed_on": r"(first|start|c1d1).*(dos|trt|treat|infus)|(dos|trt|treat|infus).*(start|date)|^c1d1",
    "assessed_on": r"last.*(contact|seen|visit|assess)|assess.*date",
    "follow_up_days": r"follow|days",
    "response": r"respon(?!sib)(?!.*date)|recist",
    "worst_grade": r"(worst|max|highest).*(grade|ctcae)",
    "dlt_grade": r"grade",
    "dlt_term": r"\bterm\b",
    "dlt": r"dlt|limiting|toxic",
    "cohort": r"cohort|group",
    "dose_level": r"level",
    "dose": r"dos|\bmg\b",
    "subject": r"subj|patient|particip|\bpt\b|\bid\b|screening",
}


@dataclass(frozen=True)
class SurveyedColumn:
    name: str
    values: list[str]
    field: str | None


def survey(files: Sequence[File], mapping: FieldMapping, doses: Sequence[Dose]) -> list[SurveyedColumn]:
    """Raises InvalidInput for anything but tables."""
    values: dict[str, dict[str, None]] = {}
    for table in open_tables(files, Assembly(mapping, doses)):
        rows = list(islice(table.rows(), _ROWS_LOOKED_AT))
        widest = max(
            rows[:MAX_TITLE_ROWS], key=lambda row: sum(bool(trimmed(cell)) for cell in row[1]), default=(0, [])
        )
        top, names = (table.header.number, table.header.names) if table.header.fields > 1 else widest
        for position, name in enumerate(map(trimmed, names)):
            cells = (row[position] for number, row in rows if number > top and position < len(row))
            texts = (cell.date if isinstance(cell, SerialDate) else trimmed(cell)[:40] for cell in cells)
            if name and len(values) < _MAX_COLUMNS:
                values.setdefault(name[:300], {}).update(dict.fromkeys(texts))
    meanings = Meanings(mapping, doses)
    labelled = [name for name, seen in values.items() if _holds_labels(seen, meanings)]
    fields = _suggestions(list(values), labelled, mapping)
    return [SurveyedColumn(name, list(seen)[:_VALUES_SHOWN], fields.get(name)) for name, seen in values.items()]


def lacks_a_needed_column(columns: Sequence[SurveyedColumn], mapping: FieldMapping) -> bool:
    """Whether a file cannot be read until someone has said what its columns hold, and nobody has yet."""
    known = Columns(mapping)
    return not mapping.names() and any(known.absences(known.candidates([each.name for each in columns]), "column"))


def _holds_labels(texts: Iterable[str], meanings: Meanings) -> bool:
    """Labels that are bare numbers would fit any column of numbers."""
    given = [text for text in texts if text and as_word(text) not in UNKNOWN]
    return 2 * sum(meanings.is_label(text) and any(map(str.isalpha, text)) for text in given) > len(given)


def _suggestions(names: list[str], labelled: list[str], mapping: FieldMapping) -> dict[str, str]:
    found = {each[0].name: field for field, each in Columns(mapping).candidates(names).items()}
    if {"dose", "dose_level"}.isdisjoint(found.values()):
        found |= dict.fromkeys([name for name in labelled if name not in found][:1], "dose_level")
    hints = {field: hint for field, hint in _HINTS.items() if field in mapping.needed or field not in ONLY_IF_NEEDED}
    for name in (name for name in names if name not in found):
        field = next((field for field, hint in hints.items() if re.search(hint, folded(name).replace("_", " "))), None)
        if field and field not in found.values() and not (field == "cohort" and name in labelled):
            found[name] = field
    return found
