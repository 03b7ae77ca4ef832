"""The form that says which of a file's columns holds what."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from app.core.faults import invalid, parse, refuse
from app.core.wording import counted
from app.edc.mapping import ALL_FIELDS, FieldMapping
from app.edc.reading.words import as_word, folded
from app.edc.records import Question
from app.edc.survey import SurveyedColumn
from app.trial.doubts import fingerprint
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
    "stopped_on": "Date treatment stopped",
    "died_on": "Date of death",
    "where": "Says which rows count",
    "ignore": "No bearing",
}
NAMED = (*ALL_FIELDS, "stopped_on", "died_on")
_WORD_LISTS = ("yes", "no", "blank", "not_evaluable")
_ANSWERS = ("yes", "no", "pending")
_SWITCHES = ("no_is_final", "blank_is_no")


class RowChoice(NamedTuple):
    question: str
    boxes: list[tuple[str, str, str]]
    """Each one's name, value and words."""


def _box(at: int, value: str) -> tuple[str, str]:
    """The mark lets a blank be ticked."""
    return f"map.where.{at}.{fingerprint(as_word(value))}", f"={value}"


def _ticked(form: Form, at: int) -> list[str]:
    return [value[1:] for name, value in form.values.items() if name.startswith(f"map.where.{at}.") and value]


def row_choices(form: Form, columns: Sequence[SurveyedColumn], questions: Sequence[Question]) -> Iterator[RowChoice]:
    """Nothing is ticked beforehand, unless the stored mapping has it."""
    asked = {each.about: each for each in questions if each.values}
    for at, column in enumerate(columns):
        question, ticked = asked.get(column.name), _ticked(form, at)
        if question or ticked or form[f"map.{at}"] == "where":
            patients = question.values if question else {}
            boxes: dict[str, tuple[str, str, str]] = {}
            for value in (*patients, *ticked, *(() if question else column.values)):
                words = (value or "(blank)") + (
                    f" ({counted(patients[value], 'patient')})" if value in patients else ""
                )
                boxes.setdefault(_box(at, value)[0], (*_box(at, value), words))
            yield RowChoice(
                question.text if question else f"Which rows count, by “{column.name}”?", list(boxes.values())
            )


def as_suggested(columns: Sequence[SurveyedColumn], stored: FieldMapping) -> dict[str, str]:
    values: dict[str, Any] = {
        f"map.{at}": "ignore" if each.name in stored.ignore else each.field for at, each in enumerate(columns)
    }
    for at, column in enumerate(columns):
        kept = next((each for name, each in stored.where.items() if folded(name) == folded(column.name)), ())
        values |= dict(_box(at, value) for value in kept)
    values |= {f"map.{name}": ", ".join(getattr(stored, name)) for name in _WORD_LISTS}
    values |= {f"map.{name}": getattr(stored, name) for name in (*_SWITCHES, "one_row_per", "dose_taken")}
    values["map.date_format"] = stored.date_order
    meanings = (*stored.values.items(), *stored.responses.items())
    values["map.values"] = "\n".join(
        f"{text} = {as_text(value)}" for text, value in meanings if not isinstance(value, dict)
    )
    return {name: as_text(value) for name, value in values.items()} | {"mapped": "yes"}


def mapping_of(form: Form, columns: Sequence[SurveyedColumn], stored: FieldMapping) -> FieldMapping:
    """What the form does not ask about stays as it is stored. Raises InvalidInput."""
    names = {column.name for column in columns}
    fields: dict[str, Any] = dict(stored) | dict.fromkeys(NAMED)
    fields["ignore"] = [name for name in stored.ignore if name not in names]
    fields["where"] = {column.name: kept for at, column in enumerate(columns) if (kept := _ticked(form, at))}
    for at, column in enumerate(columns):
        if (role := form[f"map.{at}"]) == "ignore":
            fields["ignore"].append(column.name)
        elif role == "where" and column.name not in fields["where"]:
            raise invalid(f"map.{at}", "Tick the values whose rows count, at the top of this page.")
        elif role in NAMED and fields[role]:
            raise invalid(f"map.{at}", f"{fields[role]!r} is already chosen for that.")
        elif role in NAMED:
            fields[role] = column.name
    fields |= {name: [word for word in form[f"map.{name}"].split(",") if word.strip()] for name in _WORD_LISTS}
    fields |= {name: form[f"map.{name}"] == "yes" for name in _SWITCHES}
    fields |= {name: form.text(f"map.{name}") for name in ("one_row_per", "date_format", "dose_taken")}
    by_column = {name: value for name, value in stored.values.items() if isinstance(value, dict)}
    lines = (line.rpartition("=") for line in form["map.values"].splitlines() if line.strip())
    pairs = [(text, value.strip()) for text, _, value in lines]
    fields["responses"] = {text: value.lower() for text, value in pairs if value.lower() in _ANSWERS}
    numbers = {text: as_number(value) for text, value in pairs if value.lower() not in _ANSWERS}
    mapping = parse(FieldMapping, fields | {"values": by_column | numbers})
    refuse(mapping.guesses())
    return mapping
