"""An open cohort may go on at a dose that its design would no longer start one at."""

from __future__ import annotations

from typing import TYPE_CHECKING

from app.core.safety.rule import Notice

if TYPE_CHECKING:
    from app.core.position import Position


class PastOverdoseLimit(Notice):
    code = "past_overdose_limit"
    rank = 415
    since = 2

    def message(self, position: Position) -> str | None:
        if not (position.open_places and position.next_dose):
            return None
        limit = position.rules.design.highest_within_limit(position.evidence)
        if limit is None or position.current <= limit:
            return None
        return (
            f"On the outcomes so far, {position.protocol.dose(position.current)} is past the design's overdose limit. "
            "The cohort is open only because its other patients could bring it back. Review it before dosing them."
        )
