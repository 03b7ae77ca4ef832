"""A design that pools doses can go higher than the current dose's own patients would."""

from __future__ import annotations

from typing import TYPE_CHECKING

from app.core.design import VERBS, move_between
from app.core.interval_design import IntervalDesign
from app.core.safety.rule import Notice
from app.core.wording import counted

if TYPE_CHECKING:
    from app.core.position import Position


class PoolingBolder(Notice):
    code = "pooling_bolder"
    rank = 407
    title = "Pooling is bolder than this dose's counts"
    since = 2

    def message(self, position: Position) -> str | None:
        design, evidence, current = position.rules.design, position.evidence, position.current
        if not (position.rules.backfill and isinstance(design, IntervalDesign) and position.next_dose):
            return None
        step = int(design.table(evidence.patients_here, evidence.dlts_here)[0])
        if position.open_places or position.titration or position.next_dose <= max(current + step, 1):
            return None
        counts = f"{counted(position.dlts[current - 1], 'DLT')} in {counted(position.patients[current - 1], 'patient')}"
        return (
            f"On its own {counts} at {position.protocol.dose(current)}, the table says to "
            f"{VERBS[move_between(0, step)]}. Only pooling with lower doses makes the advice higher than that."
        )
