"""Titration climbs on one patient a dose, so what is known of their grades deserves a look."""

from __future__ import annotations

from typing import TYPE_CHECKING

from app.core.safety.rule import Notice
from app.core.wording import counted

if TYPE_CHECKING:
    from app.core.position import Position


def _climbs_on_grades(position: Position) -> bool:
    return bool(position.rules.reads_grades and position.titration and (position.next_dose or 0) > position.current)


class GradeUnrecorded(Notice):
    code = "grade_unrecorded"
    rank = 417
    title = "Worst grade not recorded"
    since = 2

    def message(self, position: Position) -> str | None:
        if not (_climbs_on_grades(position) and (ungraded := sum(counts.ungraded for counts in position.further))):
            return None
        return (
            f"No worst grade is recorded for {counted(ungraded, 'patient')}, and grade 2 toxicity can end titration. "
            "Record it before the dose is raised."
        )


class SevereGrade(Notice):
    """Every design has this flag as a finding, which a signature ends. Titration repeats it at each later step up."""

    code = "severe_grade"
    rank = 416
    title = "Grade 3 or 4 with no DLT"
    since = 3

    def message(self, position: Position) -> str | None:
        if not (_climbs_on_grades(position) and (severe := sum(counts.severe for counts in position.further))):
            return None
        return (
            f"Grade 3 or 4 toxicity is recorded for {counted(severe, 'patient')} with no DLT, and counts only as grade "
            "2 would. Check that it was no DLT before the dose is raised."
        )
