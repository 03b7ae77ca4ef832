"""A design may doubt the start dose before anyone has had it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from app.core.safety.rule import Notice

if TYPE_CHECKING:
    from app.core.position import Position


class RiskyStart(Notice):
    code = "risky_start"
    rank = 400

    def message(self, position: Position) -> str | None:
        return None if position.latest else position.rules.design.start_warning(position.evidence)
