"""A design judges the current dose, and so can move to one where it was waiting."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from app.core.design import WAIT
from app.core.safety.rule import Notice
from app.core.wording import counted

if TYPE_CHECKING:
    from app.core.position import Position


class PendingAtNextDose(Notice):
    code = "pending_at_next_dose"
    rank = 422
    title = "Pending at the next dose"
    since = 2

    def message(self, position: Position) -> str | None:
        level = position.next_dose
        if level is None or level == position.current or not (pending := position.pending_at(level)):
            return None
        if position.rules.proposal(replace(position.evidence, current=np.array([level])))[0] != WAIT:
            return None
        return (
            f"{position.protocol.dose(level)} has {counted(pending, 'pending patient')}, for whom "
            f"{position.rules.design.title} would wait if it were the current dose."
        )
