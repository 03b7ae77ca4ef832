"""The dose ladder."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import AfterValidator, Field

from app.core.faults import Fault, as_validation_errors, refuse
from app.core.fields import Model, Name
from app.core.limits import MAX_DOSES
from app.core.wording import number

_NO_UNIT = "level"


class Dose(Model):
    amount: Annotated[float, Field(strict=True, ge=1e-12, le=1e15)]
    unit: Name
    """The same for every dose of a trial, such as `mg` or `mg/m2`."""
    label: Name | None = None

    def __str__(self) -> str:
        amount = number(self.amount)
        text = f"level {amount}" if self.unit == _NO_UNIT else f"{amount} {self.unit}"
        return f"{text} ({self.label})" if self.label else text


def numbered_doses(count: int) -> tuple[Dose, ...]:
    """A ladder for users who give only the number of doses."""
    return tuple(Dose(amount=level, unit=_NO_UNIT) for level in range(1, count + 1))


def off_ladder(level: int, dose_count: int) -> str:
    return f"Level {level} is not on the ladder, which runs from 1 to {dose_count}."


def _ladder_faults(doses: tuple[Dose, ...]) -> Iterator[Fault]:
    if not doses:
        yield Fault((), "At least one dose is needed.")
    for index in range(1, len(doses)):
        dose, lower = doses[index], doses[index - 1]
        if dose.unit != doses[0].unit:
            yield Fault((index, "unit"), f"All doses need one unit: {dose.unit!r} is not {doses[0].unit!r}.")
        elif dose.unit == lower.unit and dose.amount <= lower.amount:
            yield Fault((index, "amount"), f"Doses must be in increasing order: {dose} follows {lower}.")


def _check_ladder(doses: tuple[Dose, ...]) -> tuple[Dose, ...]:
    with as_validation_errors():
        refuse(_ladder_faults(doses))
    return doses


# The lower bound is checked by hand: pydantic would count only the valid items, and report a false fault.
Ladder = Annotated[
    tuple[Dose, ...],
    Field(max_length=MAX_DOSES, json_schema_extra={"minItems": 1}),
    AfterValidator(_check_ladder),
]
