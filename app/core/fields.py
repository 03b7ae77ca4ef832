"""Strict field types: nothing is coerced, because a coerced value is a guess."""

import unicodedata
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    StringConstraints,
)

from app.core.limits import MAX_DAYS, MAX_DOSES, MAX_PATIENTS


class Model(BaseModel):
    """An immutable value that refuses unknown fields and NaN."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


def _whole(value: Any) -> Any:
    # JSON has one number type, and some clients write 3 as 3.0.
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _not_a_percentage(value: Any) -> Any:
    if isinstance(value, int | float) and 1 < value < 100:
        meant = f"{value / 100:.2f}" if value == int(value) else f"{value / 100:g}"
        raise ValueError(f"Must be a probability between 0 and 1, not {value:g}. Did you mean {meant}?")
    return value


def _printable(text: str) -> str:
    for character in text:
        if character not in "\n\t\r" and unicodedata.category(character) in ("Cc", "Cs"):
            raise ValueError(f"Must not contain the control character U+{ord(character):04X}.")
    if all(unicodedata.category(character)[0] in "CZ" for character in text):
        raise ValueError("Must hold a visible character.")
    return text


def _one_line(text: str) -> str:
    if any(character in text for character in "\n\t\r"):
        raise ValueError("Must be a single line, without tabs.")
    return _printable(text)


WHOLE = BeforeValidator(_whole)
NOT_A_PERCENTAGE = BeforeValidator(_not_a_percentage)

Switch = StrictBool
Probability = Annotated[float, Field(strict=True, ge=0, le=1), NOT_A_PERCENTAGE]
InnerProbability = Annotated[float, Field(strict=True, gt=0, lt=1), NOT_A_PERCENTAGE]
Count = Annotated[int, Field(strict=True, ge=0, le=MAX_PATIENTS), WHOLE]
PositiveCount = Annotated[int, Field(strict=True, ge=1, le=MAX_PATIENTS), WHOLE]
Level = Annotated[int, Field(strict=True, ge=1, le=MAX_DOSES), WHOLE]
Amount = Annotated[float, Field(strict=True, gt=0)]
Days = Annotated[float, Field(strict=True, ge=0, le=MAX_DAYS)]


def if_given() -> Any:
    """A field that is left out when empty, so that what lacks it is stored as release 1.0.0 stored it."""
    return Field(default=None, exclude_if=lambda value: value is None)


def unless_it_is(default: Any) -> Any:
    """A field that is left out at its default, for the same reason. That default can then never change."""
    return Field(default=default, exclude_if=lambda value: value == default)


def _text(max_length: int) -> StringConstraints:
    return StringConstraints(strict=True, strip_whitespace=True, min_length=1, max_length=max_length)


Name = Annotated[str, _text(64), AfterValidator(_one_line)]
Title = Annotated[str, _text(300), AfterValidator(_one_line)]
Reason = Annotated[str, _text(2000), AfterValidator(_printable)]
