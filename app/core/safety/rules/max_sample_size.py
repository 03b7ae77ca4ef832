"""Enrolment ends when the trial is full."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from app.core.arrays import Bools, Ints
from app.core.safety.rule import Case, Ending
from app.core.wording import counted

if TYPE_CHECKING:
    from app.core.position import Position
    from app.core.rules import Rules


class MaxSampleSize(Ending):
    code = "max_sample_size"
    rank = 330
    title = "Sample size reached"
    is_routine = True

    def ends(self, case: Case, allowed: Ints, must_wait: Bools) -> Bools:
        return case.room <= 0

    def message(self, position: Position) -> str:
        enrolled = counted(position.counted, "patient") + " beside the backfill" * (
            position.enrolled > position.counted
        )
        return f"With {enrolled}, the maximum of {position.protocol.max_sample_size} is reached."

    def in_protocol(self, rules: Rules) -> Iterator[str]:
        size, but = rules.protocol.max_sample_size, ", not counting backfill" * bool(rules.backfill)
        yield (
            f"Enrolment ends when the evaluable and pending patients number {size}{but}. The last cohort is cut to "
            "fit, and its outcomes can still exclude a dose or stop the trial."
        )
