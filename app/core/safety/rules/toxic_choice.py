"""The advised dose may be open, and yet look too toxic on its own patients."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from app.core.arrays import above
from app.core.safety.rule import Notice
from app.core.safety.rules.exclusion import THRESHOLD
from app.core.wording import counted, percent

if TYPE_CHECKING:
    from app.core.position import Position

# An MTD goes on to many more patients than a cohort does, so it is remarked on sooner.
_LIKELY_FOR_AN_MTD = 0.85


def _doubt(position: Position, level: int | None, limit: float) -> str | None:
    if level is None or not position.dlts[level - 1]:
        return None
    patients, dlts = position.patients[level - 1], position.dlts[level - 1]
    chance = position.rules.prob_above_target(np.array([patients]), np.array([dlts]))[0]
    if not above(chance, limit):
        return None
    return (
        f"{position.protocol.dose(level)} has had {counted(dlts, 'DLT')} in {counted(patients, 'patient')}: on these "
        f"alone, its DLT rate is above the target with probability {percent(chance)}."
    )


class ToxicNextDose(Notice):
    code = "toxic_next_dose"
    rank = 405
    since = 2

    def message(self, position: Position) -> str | None:
        level = position.next_dose
        # With patients pending there, `dose_paused` says as much.
        doubt = (
            _doubt(position, level, THRESHOLD.of(position.protocol))
            if level and not position.pending_at(level)
            else None
        )
        return doubt and f"{doubt} It is open only because too few patients have had it to exclude it."


class ToxicMtd(Notice):
    code = "toxic_mtd"
    rank = 450
    since = 2
    title = "MTD looks too toxic"

    def message(self, position: Position) -> str | None:
        return _doubt(position, position.mtd, _LIKELY_FOR_AN_MTD)
