"""An amendment may end enrolment."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from app.core.arrays import Bools, Ints
from app.core.safety.rule import Case, Ending

if TYPE_CHECKING:
    from app.core.position import Position
    from app.core.rules import Rules


class EndedByAmendment(Ending):
    code = "ended_by_amendment"
    rank = 350
    is_routine = True

    def is_on(self, rules: Rules) -> bool:
        return False  # No data bring it about: the position remembers it from the amendment.

    def ends(self, case: Case, allowed: Ints, must_wait: Bools) -> Bools:
        return np.zeros_like(must_wait)

    def message(self, position: Position) -> str:
        return "An amendment ended enrolment."

    def in_protocol(self, rules: Rules) -> Iterator[str]:
        yield "A protocol amendment may end enrolment, with or without selecting an MTD."
