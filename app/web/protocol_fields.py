"""The fields that the forms for a protocol share. Each is read from a form, and written into one."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from app.core.doses import Dose
from app.core.faults import InvalidInput, Path, invalid, parse
from app.core.registry import DesignClass
from app.core.titration import Titration
from app.web.design_fields import AS_JSON, NULL, DesignField, design_fields
from app.web.forms import Form, as_number, as_numbers, as_text, without_blanks
from app.web.safety_fields import SAFETY_FIELDS, safety_fields_under

SIZE_FIELDS = ("cohort_size", "max_sample_size", "dlt_window_days")


def lines_of(text: str) -> list[str]:
    # Not splitlines, which also breaks at characters that a name may hold.
    return [line.strip() for line in text.split("\n") if line.strip()]


def ladder_values(form: Form) -> list[dict[str, Any]]:
    """From a form that asks for the unit and the labels too."""
    amounts, labels = form.read("doses", as_numbers) or (), {}
    for line in lines_of(form["dose_labels"]):
        amount, colon, label = (part.strip() for part in line.partition(":"))
        if not colon or as_number(amount) not in amounts:
            raise invalid("dose_labels", f"The line {line[:60]!r} must start with one of the doses, and a colon.")
        if as_number(amount) in labels:
            raise invalid("dose_labels", f"The dose {amount} has two labels.")
        labels[as_number(amount)] = label
    return [without_blanks({"amount": each, "unit": form["unit"], "label": labels.get(each)}) for each in amounts]


def ladder_inputs(doses: Sequence[Dose]) -> dict[str, Any]:
    return {
        "doses": ", ".join(as_text(dose.amount) for dose in doses),
        "unit": doses[0].unit,
        "dose_labels": "\n".join(f"{as_text(dose.amount)}: {dose.label}" for dose in doses if dose.label),
    }


def titration_values(form: Form, name: str = "titration") -> dict[str, Any] | None:
    highest = form.number(f"{name}.highest_level")
    if not form.switch(name):
        if highest is not None:
            raise invalid(name, "Choose titration, or clear its highest level.")
        return None
    limit = form.number(f"{name}.grade2_limit")
    given = without_blanks({"highest_level": highest, "grade2_limit": limit})
    return given | {"grade2_limit": None} if limit == "never" else given


def titration_inputs(titration: Titration | None, name: str = "titration") -> dict[str, Any]:
    if titration is None:
        return {}
    limit = None if titration.grade2_limit == Titration().grade2_limit else titration.grade2_limit or "never"
    return {name: True, f"{name}.grade2_limit": limit, f"{name}.highest_level": titration.highest_level}


def safety_values(form: Form, prefix: str = "") -> dict[str, Any]:
    """None where the field is blank."""
    return {each.option.name: each.read(form) for each in safety_fields_under(prefix)}


def safety_inputs(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    return dict(pair for each in safety_fields_under(prefix) for pair in each.write(settings.get(each.option.name)))


def safety_input(path: Path) -> Path:
    """A fault in a setting that has several inputs goes to the first."""
    whole = next((each for each in SAFETY_FIELDS if path[-2:] == ("safety", each.option.name)), None)
    return (*path, *whole.parts[:1]) if whole else path


def protocol_input(path: Path) -> Path:
    """Where a fault in a protocol's ladder or safety settings is shown."""
    if path[:1] == ("doses",) and path[-1] in ("unit", "label"):
        return ("unit",) if path[-1] == "unit" else ("dose_labels",)
    return safety_input(path)


def design_values(form: Form, design: DesignClass, prefix: str) -> dict[str, Any]:
    return {field.name: form.read(f"{prefix}.{field.name}", field.read) for field in design_fields(design)}


def given_parameters(form: Form, design: DesignClass, prefix: str) -> dict[str, Any]:
    """Those that are not blank. Unlike a blank, a null turns off what is on by default."""
    fields = {f"{prefix}.{field.name}": field for field in design_fields(design)}
    return {field.name: form.read(name, field.read_exactly) for name, field in fields.items() if form.text(name)}


def parameter_inputs(design: DesignClass, parameters: Mapping[str, Any], prefix: str) -> dict[str, str]:
    """What `given_parameters` reads as these."""
    return {f"{prefix}.{field.name}": _written(design, parameters, field) for field in design_fields(design)}


def _written(design: DesignClass, parameters: Mapping[str, Any], field: DesignField) -> str:
    if (value := parameters.get(field.name)) is None:
        return NULL if field.name in parameters and field.null_differs_from_blank else ""
    try:
        text = field.write(value).strip()
        read_back = parse(design.parameter_model, {**parameters, field.name: field.read_exactly(text)})
        is_one_line = field.kind != "text" or text.isprintable()
        if text and is_one_line and read_back == parse(design.parameter_model, parameters):
            return text
    except (InvalidInput, ValueError):
        pass
    return AS_JSON + json.dumps(value)
