"""No leap in amount, however the levels are spaced."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from app.core.arrays import Ints, above
from app.core.design import Design
from app.core.evidence import Evidence
from app.core.faults import Fault
from app.core.safety.rule import Case, Limit, Option
from app.core.wording import number

if TYPE_CHECKING:
    from app.core.position import Position
    from app.core.protocol import Protocol
    from app.core.rules import Rules

RATIO = Option[float | None](
    "max_dose_ratio",
    stored_as=float | None,
    accepts=Annotated[float, Field(strict=True, gt=1, le=1000)],
    default=lambda design: None,
    description="The next amount is at most this many times the highest one given. Default: off.",
    label="Largest step, as a ratio",
    hint="Of the next amount to the highest one given. Default: off.",
    when_absent=None,
)


def _highest_given(evidence: Evidence) -> Ints:
    levels = np.arange(1, evidence.patients.shape[1] + 1)
    return np.asarray(np.maximum((levels * (evidence.patients + evidence.pending > 0)).max(axis=1), evidence.current))


class DoseRatio(Limit):
    code = "max_dose_ratio"
    rank = 125
    title = "Step too large"
    since = 2
    options = (RATIO,)

    def ceiling(self, case: Case) -> Ints | None:
        if (ratio := RATIO.of(case.protocol)) is None:
            return None
        amounts = np.array([dose.amount for dose in case.protocol.doses])
        reach = (~above(amounts / amounts[:, None], ratio)).sum(axis=1)
        return np.asarray(reach[_highest_given(case.evidence) - 1])

    def message(self, position: Position) -> str:
        highest = position.protocol.dose(int(_highest_given(position.evidence)[0]))
        return f"No dose is more than {number(RATIO.of(position.protocol) or 0)} times the highest given, {highest}."

    def faults(self, protocol: Protocol, design: Design[Any]) -> Iterator[Fault]:
        for lower, higher in pairwise(protocol.doses[protocol.start_dose - 1 :]):
            if (ratio := RATIO.of(protocol)) and above(step := higher.amount / lower.amount, ratio):
                detail = f"{higher} is {step:.3g} times {lower}, so it could never be given."
                yield Fault((RATIO.name,), f"{detail} Raise this ratio, or add a dose between them.")

    def in_protocol(self, rules: Rules) -> Iterator[str]:
        if ratio := RATIO.of(rules.protocol):
            yield f"The next dose is at most {number(ratio)} times the highest that has been given."
