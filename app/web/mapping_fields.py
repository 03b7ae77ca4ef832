"""The form that says which of a file's columns holds what."""

from collections.abc import Sequence
from typing import Any

from app.core.faults import invalid, parse, refuse
from app.edc.mapping import ALL_FIELDS, FieldMapping
from app.edc.survey import SurveyedColumn
from app.web.forms import Form, as_number, as_text

ROLES = {
    "subject": "Patient id",
    "cohort": "Cohort",
    "dose": "Dose, as an amount",
    "dose_level": "Dose, as a level or label",
    "unit": "The dose's unit",
    "dlt": "DLT: yes or no",
    "evaluable": "Evaluable: yes or no",
    "dosed_on": "Date of the first dose",
    "assessed_on": "Date last assessed",
    "follow_up_days": "Days of follow-up",
    "backfill": "Backfill: yes or no",
    "dlt_term": "DLT term",
    "dlt_grade": "DLT grade",
    "dlt_onset_on": "DLT onset date",
    "worst_grade": "Worst grade",
    "response": "Response",
    "not_evaluable_reason": "Why not evaluable",
    "site": "Site",
    "reason": "Reason for a change",
    "ignore": "No bearing: never warn",
}
_WORD_LISTS = ("yes", "no", "blank", "not_evaluable")
_ANSWERS = ("yes", "no", "pending")
_SWITCHES = ("no_is_final", "blank_is_no")


def as_suggested(columns: Sequence[SurveyedColumn], stored: FieldMapping) -> dict[str, str]:
    values: dict[str, Any] = {
        f"map.{at}": "ignore" if each.name in stored.ignore else each.field for at, each in enumerate(columns)
    }
    values |= {f"map.{name}": ", ".join(getattr(stored, name)) for name in _WORD_LISTS}
    values |= {f"map.{name}": getattr(stored, name) for name in (*_SWITCHES, "one_row_per")}
    values["map.date_format"] = stored.date_order
    meanings = (*stored.values.items(), *stored.responses.items())
    values["map.values"] = "\n".join(
        f"{text} = {as_text(value)}" for text, value in meanings if not isinstance(value, dict)
    )
    return {name: as_text(value) for name, value in values.items()} | {"mapped": "yes"}


def mapping_of(form: Form, columns: Sequence[SurveyedColumn], stored: FieldMapping) -> FieldMapping:
    """What the form does not ask about stays as it is stored. Raises InvalidInput."""
    names = {column.name for column in columns}
    fields: dict[str, Any] = dict(stored) | dict.fromkeys(ALL_FIELDS)
    fields["ignore"] = [name for name in stored.ignore if name not in names]
    for at, column in enumerate(columns):
        if (role := form[f"map.{at}"]) == "ignore":
            fields["ignore"].append(column.name)
        elif role in ALL_FIELDS and fields[role]:
            raise invalid(f"map.{at}", f"{fields[role]!r} is already chosen for that.")
        elif role in ALL_FIELDS:
            fields[role] = column.name
    fields |= {name: [word for word in form[f"map.{name}"].split(",") if word.strip()] for name in _WORD_LISTS}
    fields |= {name: form[f"map.{name}"] == "yes" for name in _SWITCHES}
    fields |= {name: form.text(f"map.{name}") for name in ("one_row_per", "date_format")}
    by_column = {name: value for name, value in stored.values.items() if isinstance(value, dict)}
    lines = (line.rpartition("=") for line in form["map.values"].splitlines() if line.strip())
    pairs = [(text, value.strip()) for text, _, value in lines]
    fields["responses"] = {text: value.lower() for text, value in pairs if value.lower() in _ANSWERS}
    numbers = {text: as_number(value) for text, value in pairs if value.lower() not in _ANSWERS}
    mapping = parse(FieldMapping, fields | {"values": by_column | numbers})
    refuse(mapping.guesses())
    return mapping
