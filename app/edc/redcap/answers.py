"""The answers of REDCap's API: `content=metadata`, and `content=record` as flat JSON with raw values."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from app.core.doses import Dose
from app.core.faults import Fault, Path, refuse
from app.core.wording import some_of
from app.edc.limits import MAX_ROWS
from app.edc.mapping import FieldMapping
from app.edc.reading.assembly import Assembly
from app.edc.reading.cells import Number, quoted, refusal, trimmed
from app.edc.reading.columns import CHECKBOX, YES_NO_FIELDS, Column, Columns, only_ones
from app.edc.reading.values import Meanings
from app.edc.records import Listing, Stored
from app.edc.redcap.rows import EVENT_COLUMN, FlatLayout, flat_rows, needing_a_finished_form
from app.edc.screening.intake import read_source
from app.edc.screening.vocabulary import Headings, is_telling
from app.edc.tables import Source

_OWN_COLUMNS = (EVENT_COLUMN, "redcap_repeat_instrument", "redcap_repeat_instance")


class _Export(NamedTuple):
    """One column of an export. A checkbox field has one for each of its options."""

    column: str
    field: str
    form: str
    labels: dict[str, str]
    option: str | None = None
    question: str = ""
    is_identifying: bool = False
    is_yes_or_no: bool = False

    @property
    def status(self) -> str:
        return f"{self.form}_complete"


class _Plan(NamedTuple):
    record: str
    columns: dict[str, Column]
    exports: dict[str, _Export]
    statuses: dict[str, str]
    watched: list[_Export]
    """Those that are not read, and may bear on a dose or an outcome."""
    others: list[str]


def fields_to_request(metadata: list[dict[str, str]], mapping: FieldMapping) -> list[str]:
    """Those that are read or screened, so that nothing else about a patient leaves REDCap."""
    plan = _plan(metadata, mapping)
    fields = [plan.record, *(each.field for each in (*plan.exports.values(), *plan.watched)), *plan.statuses.values()]
    return list(dict.fromkeys(fields))


def read_records(
    rows: list[dict[str, str]],
    metadata: list[dict[str, str]],
    mapping: FieldMapping,
    doses: Sequence[Dose],
    project: object = None,
    stored: Stored | None = None,
) -> Listing:
    plan = _plan(metadata, mapping)
    _check_shape(rows, "records")
    names = {field: column.name for field, column in plan.columns.items()}
    needed = list(dict.fromkeys([plan.record, *names.values(), *plan.statuses.values()]))
    first = rows[0] if rows else {}
    shown = [each for each in plan.watched if each.column in first or not rows]
    own = [name for name in _OWN_COLUMNS if any(name in row for row in rows)]
    needed = list(
        dict.fromkeys([*needed, *(each.column for each in shown), *(n for n in first if CHECKBOX in n), *own])
    )
    refuse(_column_faults(rows, needed))
    place = {name: position for position, name in enumerate(needed)}
    event, instrument, instance = map(place.get, _OWN_COLUMNS)
    layout = FlatLayout(
        Column(0, plan.record),
        {at: name for name, at in place.items() if name not in (*own, *plan.statuses.values())},
        {field: column._replace(position=place[column.name]) for field, column in plan.columns.items()},
        {field: Column(place[status], status) for field, status in plan.statuses.items()},
        event,
        instrument,
        instance,
        choices={place[each.column]: each.labels for field, each in plan.exports.items() if field != "subject"}
        | {place[each.column]: {"1": each.option} if each.option else each.labels for each in shown},
        labels={place[each.column]: each.question for each in shown},
    )
    blanks = {"blank": (*mapping.blank, *_missing_codes(project))}
    assembly = Assembly(mapping.model_copy(update=blanks), doses, stored=stored)
    for name in (each for each in plan.others if each not in (*mapping.where, mapping.stopped_on, mapping.died_on)):
        assembly.leave_unread("column", name)
    if hidden := [
        quoted(each.field) for each in plan.watched if each not in shown and not assembly.is_ignored(each.field)
    ]:
        assembly.doubt(
            f"REDCap left out {some_of(hidden)}, so a DLT or a death there goes unseen. Let the token's user export it."
        )
    return read_source(
        Source("redcap", *flat_rows(_texts(rows, needed), layout, assembly), names, from_redcap=True), assembly
    )


def _missing_codes(project: object) -> list[str]:
    codes = project.get("missing_data_codes") if isinstance(project, dict) else None
    return list(_labels(codes)) if isinstance(codes, str) else []


def _texts(rows: list[dict[str, str]], needed: list[str]) -> Iterator[tuple[Path, list[str]]]:
    for number, row in enumerate(rows, start=1):
        # Values are text, but a JSON number is no less clear.
        texts = [row[name] if isinstance(row[name], str) else Number(row[name]) for name in needed]
        record = trimmed(texts[0])
        yield (("subjects", record[:64]) if record else ("rows", number)), texts


def _column_faults(rows: list[dict[str, str]], needed: list[str]) -> Iterator[Fault]:
    for name in needed:
        if any(name not in row for row in rows):
            yield Fault(("fields", name), f"REDCap left out {name!r}. Give the token's user the right to export it.")
        elif any(type(row[name]) not in (str, int, float) for row in rows):
            yield Fault(("fields", name), f"REDCap sent something other than text for {name!r}.")


def _check_shape(answer: object, what: str) -> None:
    if not isinstance(answer, list) or not all(isinstance(row, dict) for row in answer):
        raise refusal(f"REDCap's {what} did not come as a list of objects.")
    if len(answer) > MAX_ROWS:
        raise refusal(f"REDCap sent more than {MAX_ROWS} rows of {what}.")


def _plan(metadata: list[dict[str, str]], mapping: FieldMapping) -> _Plan:
    _check_shape(metadata, "metadata")
    exports = [export for definition in metadata for export in _exports(definition)]
    if not exports:
        raise refusal("REDCap's metadata has no fields.")
    columns = Columns(mapping)
    names = [export.column for export in exports]
    found = columns.candidates(names)
    if mapping.subject is None:
        found["subject"] = [Column(0, exports[0].column)]
    faults = [*columns.ambiguities(found, "field"), *columns.absences(found, "field"), *columns.doubts(names, "field")]
    chosen = only_ones(found)
    read = {field: exports[column.position] for field, column in chosen.items()}
    statuses = {field: read[field].status for field in needing_a_finished_form(mapping) if field in read}
    unread, headings = [each for each in exports[1:] if each not in read.values()], Headings(mapping)
    watched = [each for each in unread if _may_bear(each, headings, read.get("dlt"))]
    plan = _Plan(exports[0].column, chosen, read, statuses, watched, list(dict.fromkeys(each.field for each in unread)))
    refuse(fault.under("fields") for fault in [*faults, *_checkbox_faults(plan, mapping)])
    return plan


def _may_bear(export: _Export, headings: Headings, dlt: _Export | None) -> bool:
    is_beside_the_dlt = dlt is not None and export.form == dlt.form and export.is_yes_or_no
    has_telling_choices = any(map(is_telling, (*export.labels.values(), export.option or "")))
    is_watched = headings.is_watched(export.field, export.question)
    return headings.is_declared(export.field) or (
        not export.is_identifying and (is_watched or has_telling_choices or is_beside_the_dlt)
    )


def _checkbox_faults(plan: _Plan, mapping: FieldMapping) -> Iterator[Fault]:
    meanings = Meanings(mapping, ())
    for field, export in plan.exports.items():
        if export.option is None:
            continue
        if field not in YES_NO_FIELDS:
            yield Fault((export.column,), f"The checkbox {export.column!r} cannot hold the {field}.")
        elif (
            meanings.negated_word(field, export.option) == "yes"
            if plan.columns[field].negative
            else meanings.word(field, export.option) == "no"
        ):
            yield Fault((export.column,), f"A tick in {export.column!r} means {quoted(export.option)}, not yes.")


def _exports(definition: dict[str, str]) -> Iterator[_Export]:
    name, form = definition.get("field_name"), definition.get("form_name")
    kind, choices = definition.get("field_type", "text"), definition.get("select_choices_or_calculations") or ""
    if not (name and form and all(isinstance(text, str) for text in (name, form, kind, choices))):
        raise refusal("REDCap's metadata has an entry without a field_name and form_name, or one that is not text.")
    about = str(definition.get("field_label") or "")[:300], definition.get("identifier") == "y"
    if kind == "checkbox":
        # One with no codes has no columns, which matters only if it was to be read.
        for code, label in _labels(choices).items():
            yield _Export(name + CHECKBOX + re.sub("[^a-z0-9]", "_", code.lower()), name, form, {}, label, *about)
    elif kind != "descriptive":
        yield _Export(
            name, name, form, _labels(choices) if kind in ("radio", "dropdown") else {}, None, *about, kind == "yesno"
        )


def _labels(choices: str) -> dict[str, str]:
    pairs = (choice.partition(",") for choice in choices.split("|"))
    return {code.strip(): re.sub("<[^<>]*>", "", label).strip() for code, comma, label in pairs if comma}
