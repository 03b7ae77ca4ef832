"""A step off either end of the ladder is a stay."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from app.core.arrays import Bools, Ints
from app.core.safety.rule import Case, Limit

if TYPE_CHECKING:
    from app.core.position import Position
    from app.core.rules import Rules


class HighestDose(Limit):
    code = "highest_dose"
    rank = 200
    is_routine = True

    def ceiling(self, case: Case) -> int:
        return case.top

    def forbids(self, case: Case, ceiling: Ints | int) -> Bools:
        return case.proposal > ceiling

    def message(self, position: Position) -> str:
        return f"There is no dose above {position.protocol.doses[-1]}."

    def in_protocol(self, rules: Rules) -> Iterator[str]:
        yield f"At the highest dose, {rules.protocol.doses[-1]}, a proposal to escalate means staying."


class LowestDose(Limit):
    code = "lowest_dose"
    rank = 210

    def ceiling(self, case: Case) -> int:
        return case.top  # It lowers nothing: `case.wanted` is on the ladder already.

    def forbids(self, case: Case, ceiling: Ints | int) -> Bools:
        return np.asarray(case.proposal == 0)

    def message(self, position: Position) -> str:
        return f"There is no dose below {position.protocol.doses[0]}."

    def in_protocol(self, rules: Rules) -> Iterator[str]:
        yield f"At the lowest dose, {rules.protocol.doses[0]}, a proposal to de-escalate means staying, if it is open."
