"""A form's fields for the safety settings, made from what each rule declares."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, get_args, get_origin

from app.core.fields import Model
from app.core.safety.catalogue import OPTIONS
from app.core.safety.rule import Option
from app.web.forms import Form, as_text, without_blanks

_RARE = ("max_dose_ratio", "lowest_dose_threshold", "model_stop", "mtd_max_estimate")


@dataclass(frozen=True)
class SafetyField:
    option: Option[Any]
    prefix: str = ""

    @property
    def name(self) -> str:
        return f"{self.prefix}safety.{self.option.name}"

    @property
    def is_rare(self) -> bool:
        return self.option.name in _RARE

    @property
    def choices(self) -> list[tuple[str, str]]:
        accepts = self.option.accepts
        values = ("yes", "no") if self.option.is_switch else get_args(accepts) if get_origin(accepts) is Literal else ()
        return [(value, value.replace("_", " ").capitalize()) for value in values]

    @property
    def parts(self) -> tuple[str, ...]:
        """Of a setting that is an object of numbers. Each has an input of its own."""
        accepts = self.option.accepts
        return tuple(accepts.model_fields) if isinstance(accepts, type) and issubclass(accepts, Model) else ()

    @property
    def inputs(self) -> list[str]:
        return [f"{self.name}.{part}" for part in self.parts] or [self.name]

    def read(self, form: Form) -> Any:
        """None if it is blank."""
        if self.parts:
            return without_blanks({part: form.number(f"{self.name}.{part}") for part in self.parts}) or None
        return (form.switch if self.option.is_switch else form.text if self.choices else form.number)(self.name)

    def write(self, value: Any) -> Iterator[tuple[str, Any]]:
        return zip(self.inputs, [value and getattr(value, part) for part in self.parts] or [value], strict=True)

    def is_in_use(self, form: Form) -> bool:
        """Then it must not be folded out of sight."""
        return any(
            name in form.errors or form[name] not in ("", as_text(self.option.when_absent)) for name in self.inputs
        )


def safety_fields_under(prefix: str) -> tuple[SafetyField, ...]:
    return tuple(SafetyField(option, prefix) for option in OPTIONS)


SAFETY_FIELDS = safety_fields_under("")
