"""Finds the settings that would mend a fault, by trying them. So it needs to know nothing of the design."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, get_args

from app.core.faults import InvalidInput
from app.core.protocol import Protocol, make_protocol
from app.core.rules import rules_for
from app.core.safety.catalogue import OPTIONS
from app.core.wording import listed
from app.simulation.deadline import OutOfTime, keep_to_the_deadline

_MOST_NAMED = 2
_NONE_FOUND = "None of the settings that there was time to try mends that alone."
_FACTORS = (1.4, 0.7, 2, 0.5, 4, 0.25)


class Change(NamedTuple):
    part: str
    """`safety`, `design`, or empty for a field of the protocol itself."""
    name: str
    value: Any

    def __str__(self) -> str:
        value = "off" if self.value is None else f"set to {json.dumps(self.value)}"
        label = next((f' ("{each.label}")' for each in OPTIONS if (self.part, self.name) == ("safety", each.name)), "")
        return f"{self.part}.{self.name} {value}{label}".lstrip(".")

    def made_to(self, protocol: Protocol) -> Protocol:
        """Raises InvalidInput."""
        fields = protocol.model_dump(mode="json")
        if not self.part:
            return make_protocol(**fields | {self.name: self.value})
        outdated = rules_for(protocol).design.parameters.outdated_by({self.name}) if self.part == "design" else set()
        kept = {name: value for name, value in fields[self.part].items() if name not in outdated}
        return make_protocol(**fields | {self.part: kept | {self.name: self.value}})


def safety_changes(protocol: Protocol, **values: Any) -> list[Change]:
    return [Change("safety", name, value) for name, value in values.items() if getattr(protocol.safety, name) != value]


def parameter_changes(protocol: Protocol, factors: Sequence[float] = _FACTORS) -> Iterator[Change]:
    """The smallest steps first, for every parameter that is a number or a choice."""
    parameters = rules_for(protocol).design.parameters
    for factor in factors:
        for name, value in parameters:
            if type(value) is float and value:
                yield Change("design", name, float(f"{value * factor:.2g}"))
                if 0.5 < value < 1:  # A cut-off, whose distance from 1 is what matters.
                    yield Change("design", name, round(1 - (1 - value) * factor, 3))
            elif type(value) is int:
                yield Change("design", name, round(value * factor))
    for name, value in parameters:
        choices = (not value,) if type(value) is bool else get_args(type(parameters).model_fields[name].annotation)
        yield from (Change("design", name, each) for each in choices if type(each) in (bool, str) and each != value)


def what_mends(protocol: Protocol, changes: list[Change], is_mended: Callable[[Protocol], bool]) -> list[Change]:
    """A few of these, each of another setting. It gives what it has when time runs out."""
    found: dict[str, Change] = {}
    with suppress(OutOfTime):
        for change in changes:
            keep_to_the_deadline()
            with suppress(InvalidInput):
                if len(found) < _MOST_NAMED and change.name not in found and is_mended(change.made_to(protocol)):
                    found[change.name] = change
    return list(found.values())


def advice(protocol: Protocol, mends: list[Change], effect: str) -> str:
    """`effect` follows the settings, as in "it goes on"."""
    if mends:
        return f"With {', or '.join(map(str, mends))}, {effect}. Simulate a change before you adopt it."
    design = rules_for(protocol).design
    if names := [name for name, value in design.parameters if value is not None]:
        return f"{_NONE_FOUND} Try the design's {listed(names)} together, or another design."
    return f"{_NONE_FOUND} Consider another design."
