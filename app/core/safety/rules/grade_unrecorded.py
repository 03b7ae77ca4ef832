"""Titration ends on grade 2 toxicity, and cannot see a grade that nobody has entered."""

from __future__ import annotations

from typing import TYPE_CHECKING

from app.core.safety.rule import Notice
from app.core.wording import counted

if TYPE_CHECKING:
    from app.core.position import Position


class GradeUnrecorded(Notice):
    code = "grade_unrecorded"
    rank = 417
    title = "Worst grade not recorded"
    since = 2

    def message(self, position: Position) -> str | None:
        if not (position.rules.reads_grades and position.titration and (position.next_dose or 0) > position.current):
            return None
        if not (ungraded := sum(counts.ungraded for counts in position.further)):
            return None
        return (
            f"No worst grade is recorded for {counted(ungraded, 'patient')}, and grade 2 toxicity can end titration. "
            "Record it before the dose is raised."
        )
