"""The MTD is a dose whose estimated DLT rate is tolerable, even if a higher one is nearer to the target."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from app.core.arrays import TOLERANCE, Ints, below
from app.core.design import Design
from app.core.evidence import Evidence
from app.core.faults import Fault
from app.core.fields import InnerProbability
from app.core.safety.rule import Option, Rule, SafetyFlag
from app.core.wording import percent

if TYPE_CHECKING:
    from app.core.position import Position
    from app.core.protocol import Protocol
    from app.core.rules import Rules

LIMIT = Option[float | None](
    "mtd_max_estimate",
    stored_as=float | None,
    accepts=InnerProbability,
    default=lambda design: None,
    description="No dose whose estimated DLT rate is above this is the MTD. BOIN uses lambda_d. Default: off.",
    label="Highest estimate for the MTD",
    hint="A DLT rate. BOIN uses its de-escalation boundary. Default: off.",
    when_absent=None,
)


class MtdEstimateLimit(Rule):
    code = "mtd_estimate_limit"
    rank = 432
    since = 2
    title = "MTD's estimate too high"
    options = (LIMIT,)

    def highest_mtd(self, rules: Rules, evidence: Evidence, choice: Ints) -> Ints:
        if (limit := LIMIT.of(rules.protocol)) is None:
            return choice
        levels = np.arange(1, evidence.patients.shape[1] + 1)
        is_tolerable = rules.design.estimated_rates(evidence) <= limit + TOLERANCE
        return np.asarray((levels * (is_tolerable & (levels <= choice[:, None]))).max(axis=1))

    def flag(self, position: Position) -> SafetyFlag | None:
        choice, limit, rules = position.mtd_by_design, LIMIT.of(position.protocol), position.rules
        if not (choice and limit) or self.highest_mtd(rules, position.evidence, np.array([choice]))[0] == choice:
            return None
        estimate = percent(rules.design.estimated_rates(position.evidence)[0, choice - 1], beside=limit)
        message = (
            f"The design's choice for the MTD, {position.protocol.dose(choice)}, has an estimated DLT rate of "
            f"{estimate}; the limit is {percent(limit)}."
        )
        return SafetyFlag(code=self.code, overrode=True, message=message)

    def faults(self, protocol: Protocol, design: Design[Any]) -> Iterator[Fault]:
        if (limit := LIMIT.of(protocol)) is not None and below(limit, protocol.target):
            yield Fault((LIMIT.name,), f"Must be at least the target of {protocol.target:g}, which the MTD aims at.")

    def in_protocol(self, rules: Rules) -> Iterator[str]:
        if limit := LIMIT.of(rules.protocol):
            yield f"No dose whose estimated DLT rate is above {percent(limit)} is the MTD."
            yield "The highest lower dose within that limit is selected instead, or none if there is no such dose."
