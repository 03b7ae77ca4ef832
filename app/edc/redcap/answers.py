"""The answers of REDCap's API: `content=metadata`, and `content=record` as flat JSON with raw values."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from app.core.doses import Dose
from app.core.faults import Fault, Path, refuse
from app.edc.limits import MAX_ROWS
from app.edc.mapping import FieldMapping
from app.edc.reading.assembly import Assembly
from app.edc.reading.cells import Number, quoted, refusal, trimmed
from app.edc.reading.columns import CHECKBOX, YES_NO_FIELDS, Column, Columns, only_ones
from app.edc.reading.values import Meanings
from app.edc.records import Listing
from app.edc.redcap.rows import EVENT_COLUMN, FlatLayout, gather_records, needing_a_finished_form, other_ticks

_REPEAT_COLUMN = "redcap_repeat_instrument"


class _Export(NamedTuple):
    """One column of an export. A checkbox field has one for each of its options."""

    column: str
    field: str
    form: str
    labels: dict[str, str]
    option: str | None = None

    @property
    def status(self) -> str:
        return f"{self.form}_complete"


class _Plan(NamedTuple):
    record: str
    columns: dict[str, Column]
    exports: dict[str, _Export]
    statuses: dict[str, str]
    look_alikes: list[str]
    """Fields that are not read, and may hold something that the protocol needs."""


def fields_to_request(metadata: list[dict[str, str]], mapping: FieldMapping) -> list[str]:
    """As few fields as will do, so that nothing else about a patient leaves REDCap."""
    plan = _plan(metadata, mapping)
    fields = [plan.record, *(export.field for export in plan.exports.values()), *plan.statuses.values()]
    return list(dict.fromkeys(fields))


def read_records(
    rows: list[dict[str, str]],
    metadata: list[dict[str, str]],
    mapping: FieldMapping,
    doses: Sequence[Dose],
    project: object = None,
) -> Listing:
    plan = _plan(metadata, mapping)
    _check_shape(rows, "records")
    names = {field: column.name for field, column in plan.columns.items()}
    needed = list(dict.fromkeys([plan.record, *names.values(), *plan.statuses.values()]))
    if mapping.outcome_events and any(EVENT_COLUMN in row for row in rows):
        needed.append(EVENT_COLUMN)
    first = rows[0] if rows else {}
    needed += [name for name in first if name == _REPEAT_COLUMN or (CHECKBOX in name and name not in needed)]
    refuse(_column_faults(rows, needed))
    layout = FlatLayout(
        record=Column(0, plan.record),
        columns={field: column._replace(position=needed.index(column.name)) for field, column in plan.columns.items()},
        statuses={field: Column(needed.index(status), status) for field, status in plan.statuses.items()},
        event=needed.index(EVENT_COLUMN) if EVENT_COLUMN in needed else None,
        labels={field: export.labels for field, export in plan.exports.items() if field != "subject"},
        repeat=needed.index(_REPEAT_COLUMN) if _REPEAT_COLUMN in needed else None,
        other_ticks=other_ticks(needed, plan.columns),
    )
    assembly = Assembly(mapping.model_copy(update={"blank": (*mapping.blank, *_missing_codes(project))}), doses)
    for name in plan.look_alikes:
        assembly.leave_unread("column", name)
    return assembly.listing("redcap", gather_records(_texts(rows, needed), layout, assembly), names, from_redcap=True)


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
    look_alikes = [each.field for each in exports if each not in read.values() and columns.resembled_field(each.field)]
    plan = _Plan(exports[0].column, chosen, read, statuses, look_alikes)
    refuse(fault.under("fields") for fault in [*faults, *_checkbox_faults(plan, mapping)])
    return plan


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
    if kind == "checkbox":
        # One with no codes has no columns, which matters only if it was to be read.
        for code, label in _labels(choices).items():
            yield _Export(name + CHECKBOX + re.sub("[^a-z0-9]", "_", code.lower()), name, form, {}, label)
    elif kind != "descriptive":
        yield _Export(name, name, form, _labels(choices) if kind in ("radio", "dropdown") else {})


def _labels(choices: str) -> dict[str, str]:
    pairs = (choice.partition(",") for choice in choices.split("|"))
    return {code.strip(): re.sub("<[^<>]*>", "", label).strip() for code, comma, label in pairs if comma}
