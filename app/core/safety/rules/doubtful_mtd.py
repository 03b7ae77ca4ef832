"""An MTD goes on to many more patients, so the committee is told where its own data say little, or speak against it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from app.core.interval_design import IntervalDesign
from app.core.safety.rule import Notice
from app.core.wording import counted

if TYPE_CHECKING:
    from app.core.position import Position

_ENOUGH_PATIENTS = 3


class MtdFewPatients(Notice):
    code = "mtd_few_patients"
    rank = 442
    title = "MTD has few patients"
    since = 3

    def message(self, position: Position) -> str | None:
        # With none at all, `mtd_untested` says as much.
        if not position.mtd or not 0 < (patients := position.patients[position.mtd - 1]) < _ENOUGH_PATIENTS:
            return None
        return (
            f"The MTD, {position.protocol.dose(position.mtd)}, has had only {counted(patients, 'evaluable patient')}: "
            f"fewer than {_ENOUGH_PATIENTS} say little about its DLT rate."
        )


class MtdAgainstTable(Notice):
    code = "mtd_against_table"
    rank = 445
    title = "The design would de-escalate from the MTD"
    since = 3

    def message(self, position: Position) -> str | None:
        design = position.rules.design
        if not (position.mtd and isinstance(design, IntervalDesign)):
            return None
        patients, dlts = position.patients[position.mtd - 1], position.dlts[position.mtd - 1]
        if design.table(np.array([patients]), np.array([dlts]))[0] >= 0:
            return None
        return (
            f"The MTD, {position.protocol.dose(position.mtd)}, has had {counted(dlts, 'DLT')} in "
            f"{counted(patients, 'patient')}, on which the design's table says to de-escalate."
        )
