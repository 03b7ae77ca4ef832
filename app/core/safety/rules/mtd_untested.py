"""A curve can select a dose that nobody has had."""

from __future__ import annotations

from typing import TYPE_CHECKING

from app.core.safety.rule import Notice

if TYPE_CHECKING:
    from app.core.position import Position


class MtdUntested(Notice):
    code = "mtd_untested"
    rank = 440
    title = "MTD untested"

    def message(self, position: Position) -> str | None:
        if not position.mtd or position.patients[position.mtd - 1]:
            return None
        return f"No evaluable patient has had {position.protocol.dose(position.mtd)}: only the model supports it."
