"""Bad input, described by where it is and what is wrong with it."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import InitErrorDetails, PydanticCustomError

Path = tuple[str | int, ...]
ModelT = TypeVar("ModelT", bound=BaseModel)


@dataclass(frozen=True)
class Fault:
    path: Path
    detail: str

    @property
    def pointer(self) -> str:
        """The place of the fault as an RFC 6901 JSON Pointer."""
        return "".join("/" + str(part).replace("~", "~0").replace("/", "~1") for part in self.path)

    def under(self, *prefix: str | int) -> "Fault":
        return Fault((*prefix, *self.path), self.detail)

    def __str__(self) -> str:
        return f"{self.pointer}: {self.detail}" if self.path else self.detail


class InvalidInput(Exception):
    """Carries every fault that was found, so that a user can mend them in one go."""

    def __init__(self, *faults: Fault) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        return " ".join(map(str, self.faults))


def invalid(field: str, detail: str) -> InvalidInput:
    return InvalidInput(Fault((field,), detail))


def refuse(faults: Iterable[Fault]) -> None:
    """Raise InvalidInput if there are any faults."""
    if found := tuple(faults):
        raise InvalidInput(*found)


@contextmanager
def faults_under(*prefix: str | int) -> Iterator[None]:
    try:
        yield
    except InvalidInput as error:
        raise InvalidInput(*(fault.under(*prefix) for fault in error.faults)) from None


@contextmanager
def as_validation_errors() -> Iterator[None]:
    """Inside a pydantic validator, hand our faults to pydantic, which lists them beside its own."""
    try:
        yield
    except InvalidInput as error:
        details = [
            InitErrorDetails(
                type=PydanticCustomError("invalid", "{detail}", {"detail": fault.detail}),
                loc=fault.path,
                input=None,
            )
            for fault in error.faults
        ]
        raise ValidationError.from_exception_data("input", details) from None


def parse(model: type[ModelT], data: object) -> ModelT:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise InvalidInput(*map(fault_from_pydantic, error.errors())) from None


_PLAINER = {
    "missing": "This field is required.",
    "extra_forbidden": "Unknown field. Check its spelling, or remove it.",
    "finite_number": "Must be a finite number, not NaN or infinity.",
    "model_type": "Must be a JSON object.",
    "model_attributes_type": "Must be a JSON object.",
    "dict_type": "Must be a JSON object.",
    "tuple_type": "Must be a list.",
}
_EXPECTED = {
    "int_type": "a whole number",
    "float_type": "a number",
    "bool_type": "true or false",
    "string_type": "text",
}


def fault_from_pydantic(error: Mapping[str, Any]) -> Fault:
    kind, context = error["type"], error.get("ctx", {})
    if kind in _EXPECTED:
        detail = f"Must be {_EXPECTED[kind]}, not {_describe(error['input'])}."
    elif kind == "too_long":
        detail = f"At most {context['max_length']} items are allowed."
    elif kind == "too_short":
        detail = f"At least {context['min_length']} must be given."
    else:
        message = error["msg"].removeprefix("Value error, ").replace("Input should", "Must", 1)
        detail = _PLAINER.get(kind, message if message.endswith((".", "?")) else message + ".")
    return Fault(tuple(error["loc"]), detail)


def _describe(value: object) -> str:
    if value is None:
        return "null"
    if isinstance(value, bool):
        return f"the boolean {str(value).lower()}"
    if isinstance(value, float):
        return "NaN" if value != value else f"{value:g}"
    if isinstance(value, int):
        return "a number" if abs(value) < 1e300 else "one so large"
    if isinstance(value, str):
        return f"the text {value[:40]!r}"
    if isinstance(value, Mapping):
        return "an object"
    return "a list" if isinstance(value, list | tuple) else f"a value of type {type(value).__name__}"
