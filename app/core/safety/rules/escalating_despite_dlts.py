"""DLTs make a dose less desirable, and so can lead a design that weighs response to try a higher one."""

from __future__ import annotations

from typing import TYPE_CHECKING

from app.core.safety.rule import Notice
from app.core.safety.rules.coherence import is_toxic_cohort
from app.core.wording import counted, percent

if TYPE_CHECKING:
    from app.core.position import Position


class EscalatingDespiteDlts(Notice):
    code = "escalating_despite_dlts"
    rank = 408
    title = "Escalating despite DLTs"
    since = 2

    def message(self, position: Position) -> str | None:
        rules, level, cohort = position.rules, position.current, position.recent.toxic_main
        if not rules.design.uses_responses or (position.next_dose or 0) <= level:
            return None
        patients, dlts, whose = position.patients[level - 1], position.dlts[level - 1], str(rules.protocol.dose(level))
        if not (dlts and is_toxic_cohort(rules, patients, dlts)):
            if cohort is None:
                return None
            patients, dlts, whose = cohort.evaluable, cohort.dlts, "the latest cohort"
        return (
            f"The dose rises though {whose} had {counted(dlts, 'DLT')} in {counted(patients, 'patient')}, a rate above "
            f"{percent(rules.protocol.target)}. The design moves on as the dose scores poorly, not as it is safe."
        )
