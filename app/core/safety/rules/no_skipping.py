"""The paper's rule 3: escalation goes one level at a time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from app.core.arrays import Ints
from app.core.design import Design
from app.core.evidence import Evidence
from app.core.faults import Fault
from app.core.fields import Switch
from app.core.safety.rule import Case, Limit, Option
from app.core.safety.rules.too_few_patients import NEEDED

if TYPE_CHECKING:
    from app.core.position import Position
    from app.core.protocol import Protocol
    from app.core.rules import Rules

IS_ON = Option[bool](
    "no_skipping",
    stored_as=bool,
    accepts=Switch,
    default=lambda design: True,
    description="Escalate by one level at most. Default true.",
    label="Escalate one level at a time",
    hint="Default: yes.",
)
Origin = Literal["current", "highest_tried"]
COUNTED_FROM = Option[Origin](
    "no_skipping_from",
    stored_as=Origin,
    accepts=Origin,
    default=lambda design: "current",
    description="Where that one level is counted from. Default: the current dose.",
    label="Count that level from",
    hint="Default: the current dose.",
    when_absent="current",
    since=2,
)


def _ceiling(protocol: Protocol, evidence: Evidence) -> Ints:
    if COUNTED_FROM.of(protocol) == "current":
        return evidence.current + 1
    # A dose with too few patients to escalate from may be returned to, but is no step to the one above it.
    is_tried, is_cleared = evidence.patients > 0, evidence.patients >= max(NEEDED.of(protocol), 1)
    reach = (np.arange(1, is_tried.shape[1] + 1) * is_tried + is_cleared).max(axis=1)
    return np.asarray(np.maximum(reach, evidence.current + 1))


class NoSkipping(Limit):
    code = "no_skipping"
    rank = 120
    is_routine = True
    options = (IS_ON, COUNTED_FROM)

    def ceiling(self, case: Case) -> Ints | None:
        return _ceiling(case.protocol, case.evidence) if IS_ON.of(case.protocol) else None

    def message(self, position: Position) -> str:
        protocol = position.protocol
        highest = protocol.dose(int(_ceiling(protocol, position.evidence)[0]))
        return f"Escalation goes one level at a time{_origin(protocol)}, so no higher than {highest}."

    def faults(self, protocol: Protocol, design: Design[Any]) -> Iterator[Fault]:
        if COUNTED_FROM.of(protocol) != "current" and not IS_ON.of(protocol):
            yield Fault((COUNTED_FROM.name,), f"Has a meaning only while {IS_ON.name} is on.")

    def in_protocol(self, rules: Rules) -> Iterator[str]:
        if IS_ON.of(rules.protocol):
            yield f"Escalation goes one level at a time{_origin(rules.protocol)}."
            if _origin(rules.protocol) and (needed := NEEDED.of(rules.protocol)) > 1:
                yield (
                    f"A dose above the current one with under {needed} evaluable patients may be returned to, but is "
                    "no step to a higher one."
                )


def _origin(protocol: Protocol) -> str:
    return "" if COUNTED_FROM.of(protocol) == "current" else " from the highest dose tried"
