"""A file's columns and some of their values, with a guess at each one's field for a person to check."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

from app.core.doses import Dose
from app.edc.limits import MAX_ROWS, MAX_TITLE_ROWS
from app.edc.listings.joined import with_supplements
from app.edc.mapping import FieldMapping
from app.edc.reading.assembly import Assembly
from app.edc.reading.cells import Cell, SerialDate, trimmed
from app.edc.reading.columns import ONLY_IF_NEEDED, Columns
from app.edc.reading.values import Meanings
from app.edc.reading.words import UNKNOWN, as_word, folded
from app.edc.sources import File, is_odm, open_tables

_VALUES_KEPT, _MAX_COLUMNS = 30, 300
# The first that fits a heading is suggested.
_HINTS = {
    "died_on": r"(?:death|died|dth).*(?:date|dtc?$|dat$)|date of death",
    "stopped_on": r"date.*(?:off|withdr|discont|end of)|(?:off|withdr|discont|end of).*date",
    "evaluable": r"ev[a]?l|analysis set",
    "dlt_onset_on": r"onset",
    "dosed_on": r"^(?!.*(last|end|stop))(.*(first|start|c1d1).*(dos|trt|treat|infus)|c1d1|.*exstd"
    r"|.*(dos|trt|treat|infus).*(start|date))",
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
    "subject": r"^(?!.*(status|init|age|sex)).*(subj|patient|particip|\bpt\b|\bid\b|screening)",
}


@dataclass(frozen=True)
class SurveyedColumn:
    name: str
    values: list[str]
    field: str | None


def survey(files: Sequence[File], mapping: FieldMapping, doses: Sequence[Dose]) -> list[SurveyedColumn]:
    """Raises InvalidInput."""
    assembly = Assembly(mapping, doses)
    of_odm = len(files) == 1 and is_odm(files[0].raw)
    values = _of_items(files[0].raw, assembly) if of_odm else _of_sheets(files, assembly)
    labelled = [name for name, seen in values.items() if _holds_labels(seen, assembly.meanings)]
    undated = [name for name, seen in values.items() if any(seen) and all(map(_is_a_number, filter(None, seen)))]
    on_the_ladder = [name for name, seen in values.items() if _holds_doses(seen, assembly.meanings)]
    fields = _suggestions(list(values), labelled, on_the_ladder, undated, mapping)
    if of_odm and mapping.subject is None:
        fields = {name: field for name, field in fields.items() if field != "subject"}
    return [SurveyedColumn(name, list(seen)[:_VALUES_KEPT], fields.get(name)) for name, seen in values.items()]


def _of_sheets(files: Sequence[File], assembly: Assembly) -> dict[str, dict[str, None]]:
    values: dict[str, dict[str, None]] = {}
    for sheet in (each for main in with_supplements(open_tables(files, assembly)) for each in (main, *main.others)):
        top_rows = islice(sheet.rows(), MAX_TITLE_ROWS)
        widest = max(top_rows, key=lambda row: sum(bool(trimmed(cell)) for cell in row[1]), default=(0, []))
        top, names = (sheet.header.number, sheet.header.names) if sheet.header.fields > 1 else widest
        own = {
            position: values.setdefault(name[:300], {})
            for position, name in enumerate(map(trimmed, names))
            if name and len(values) < _MAX_COLUMNS
        }
        for number, row in islice(sheet.rows(), MAX_ROWS):
            for position, seen in own.items():
                if number > top and position < len(row) and len(seen) < _VALUES_KEPT:
                    cell = row[position]
                    seen[cell.date if isinstance(cell, SerialDate) else trimmed(cell)[:300]] = None
    return values


def _of_items(raw: bytes, assembly: Assembly) -> dict[str, dict[str, None]]:
    """A file of changes may lack an item that the mapping names."""
    from app.edc.odm.subjects import open_odm

    document, mapping = open_odm(raw, assembly), assembly.mapping
    named = filter(None, (*mapping.names().values(), *mapping.where, mapping.died_on, mapping.stopped_on))
    oids = [*named, *sorted(document.samples, key=lambda oid: oid not in document.homes)]
    return {
        oid: {document.definitions.label(oid, value) or value: None for value in document.samples.get(oid, ())}
        for oid in list(dict.fromkeys(oids))[:_MAX_COLUMNS]
    }


def lacks_a_needed_column(columns: Sequence[SurveyedColumn], mapping: FieldMapping) -> bool:
    """Whether a file cannot be read until someone has said what its columns hold, and nobody has yet."""
    known = Columns(mapping)
    return not mapping.names() and any(known.absences(known.candidates([each.name for each in columns]), "column"))


def _holds_labels(texts: Iterable[str], meanings: Meanings) -> bool:
    """Labels that are bare numbers would fit any column of numbers."""
    given = [text for text in texts if text and as_word(text) not in UNKNOWN]
    return 2 * sum(meanings.is_label(text) and any(map(str.isalpha, text)) for text in given) > len(given)


def _is_a_number(text: str) -> bool:
    return re.fullmatch("[0-9.,]{1,6}", text) is not None


def _holds_doses(texts: Iterable[str], meanings: Meanings) -> bool:
    return any(meanings.level_of(meanings.amount("dose", Cell(text, ()))) for text in texts if text)


def _suggestions(
    names: list[str], labelled: list[str], on_the_ladder: list[str], undated: list[str], mapping: FieldMapping
) -> dict[str, str]:
    # Rave has its own subjectId beside the Subject that the sites know.
    candidates = Columns(mapping).candidates(sorted(names, key=lambda name: folded(name) not in ("subject", "usubjid")))
    found = {each[0].name: field for field, each in candidates.items()}
    found |= {name: field for field in ("died_on", "stopped_on") if (name := getattr(mapping, field))}
    if {"dose", "dose_level"}.isdisjoint(found.values()):
        found |= dict.fromkeys([name for name in labelled if name not in found][:1], "dose_level")
    hints = {field: hint for field, hint in _HINTS.items() if field in mapping.needed or field not in ONLY_IF_NEEDED}
    doses = [name for name in on_the_ladder if re.search(hints["dose"], folded(name))]
    for name in (name for name in names if name not in found):
        fitting = (field for field in hints if not (field.endswith("_on") and name in undated))
        field = next((field for field in fitting if re.search(hints[field], folded(name).replace("_", " "))), None)
        # Between two columns of doses, such as two drugs', only a person can choose.
        is_unclear = (field == "cohort" and name in labelled) or (field == "dose" and doses not in ([], [name]))
        if field and field not in found.values() and not is_unclear:
            found[name] = field
    return found
