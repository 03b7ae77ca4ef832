"""The fields that the forms for a protocol share."""

from typing import Any

from app.core.faults import Path
from app.core.registry import DesignClass
from app.web.design_fields import design_fields
from app.web.forms import Form, as_numbers
from app.web.safety_fields import SAFETY_FIELDS

SIZE_FIELDS = ("cohort_size", "max_sample_size", "dlt_window_days")


def ladder_values(form: Form) -> list[dict[str, Any]]:
    """From a form that asks for the unit too."""
    return [{"amount": amount, "unit": form["unit"]} for amount in form.read("doses", as_numbers) or ()]


def safety_values(form: Form) -> dict[str, Any]:
    """None where the field is blank."""
    return {each.option.name: each.read(form) for each in SAFETY_FIELDS}


def safety_input(path: Path) -> Path:
    """A fault in a setting that has several inputs goes to the first."""
    whole = next((each for each in SAFETY_FIELDS if path == ("safety", each.option.name)), None)
    return (*path, *whole.parts[:1]) if whole else path


def design_values(form: Form, design: DesignClass, prefix: str) -> dict[str, Any]:
    return {field.name: form.read(f"{prefix}.{field.name}", field.read) for field in design_fields(design)}
