"""The paper's rule 3: escalation goes one level at a time, and no de-escalation gets round that."""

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
from app.core.wording import listed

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
_WAY_DOWN = (
    "a de-escalation to an untried dose goes no higher than one level above the highest tried dose below it, "
    "or than the start dose if there is none"
)


def _ceiling(protocol: Protocol, evidence: Evidence) -> Ints:
    if COUNTED_FROM.of(protocol) == "current":
        return evidence.current + 1
    # A dose with too few patients to escalate from may be returned to, but is no step to the one above it.
    is_tried, is_cleared = evidence.patients > 0, evidence.patients >= max(NEEDED.of(protocol), 1)
    reach = (np.arange(1, is_tried.shape[1] + 1) * is_tried + is_cleared).max(axis=1)
    return np.asarray(np.maximum(reach, evidence.current + 1))


def _on_the_way_down(protocol: Protocol, evidence: Evidence, doses: Ints) -> Ints:
    """Each dose that is below the current one, brought to within a level of the highest tried dose up to it.

    With none, only the protocol vouches for a dose, and only up to its start dose.
    """
    if not len(rows := np.flatnonzero(doses < evidence.current)):
        return doses
    is_tried = evidence.patients[rows] > 0
    if evidence.pending_levels is not None:
        is_tried |= evidence.pending[rows] > 0
    levels, lowered = np.arange(1, is_tried.shape[1] + 1), doses.copy()
    highest_tried = (levels * (is_tried & (levels <= doses[rows, None]))).max(axis=1)
    lowered[rows] = np.minimum(doses[rows], np.where(highest_tried > 0, highest_tried + 1, protocol.start_dose))
    return lowered


class NoSkipping(Limit):
    code = "no_skipping"
    rank = 120
    is_routine = True
    options = (IS_ON, COUNTED_FROM)

    def ceiling(self, case: Case) -> Ints | None:
        if not IS_ON.of(case.protocol):
            return None
        lowered = _on_the_way_down(case.protocol, case.evidence, case.wanted)
        return np.where(lowered < case.wanted, lowered, _ceiling(case.protocol, case.evidence))

    def fallback(self, case: Case, allowed: Ints) -> Ints | None:
        return _on_the_way_down(case.protocol, case.evidence, allowed) if IS_ON.of(case.protocol) else None

    def message(self, position: Position) -> str:
        protocol, evidence = position.protocol, position.evidence
        rule, highest = f"Escalation goes one level at a time{_origin(protocol)}", int(_ceiling(protocol, evidence)[0])
        lower = range(1, position.current)
        skipped = [level for level in lower if _on_the_way_down(protocol, evidence, np.array([level]))[0] < level]
        if not skipped:
            return f"{rule}, so no higher than {protocol.dose(highest)}."
        ruled_out = [str(protocol.dose(level)) for level in (*skipped, *range(highest + 1, len(protocol.doses) + 1))]
        return f"{rule}, and {_WAY_DOWN}. That rules out {listed(ruled_out)}."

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
            yield f"If doses have been passed over, {_WAY_DOWN}."


def _origin(protocol: Protocol) -> str:
    return "" if COUNTED_FROM.of(protocol) == "current" else " from the highest dose tried"
