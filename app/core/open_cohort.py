"""A cohort that is still being filled, one patient at a time."""

from typing import NamedTuple

import numpy as np

from app.core.design import STOP
from app.core.evidence import Evidence
from app.core.rules import Rules, Ruling, State
from app.core.safety.rules.dose_paused import has_alarming_dlts, lowest_paused


class Vacancy(NamedTuple):
    """What a cohort lacks of its planned size."""

    places: int
    is_planned: bool
    """Its dose was in force, and the earlier cohorts still allow it. An error invites nobody to follow."""


def must_close_early(rules: Rules, evidence: Evidence, places: int) -> bool:
    """Whether the DLTs already known mean leaving the current dose, even if nobody else were to have one."""
    level, known = int(evidence.current[0]), (evidence.patients_here, evidence.dlts_here)
    if (
        level > evidence.highest_open[0]
        or level >= lowest_paused(rules, evidence)[0]
        or has_alarming_dlts(rules, *known)[0]
    ):
        return True
    if rules.ceiling(evidence, evidence.current)[0] < level:
        return True
    patients = evidence.patients + evidence.pending
    patients[0, level - 1] += places
    at_best = Evidence(patients, evidence.dlts, evidence.current, evidence.highest_open)
    if rules.excludes(at_best.patients_here, at_best.dlts_here)[0]:
        return True
    proposal = rules.proposal(at_best)
    return bool(proposal[0] == STOP or 0 <= proposal[0] < level or rules.ceiling(at_best, at_best.current)[0] < level)


def filling_ruling(level: int, places: int) -> Ruling:
    """No design is asked about part of a cohort."""
    dose = np.array([level])
    return Ruling(dose, np.array([State.ENROLLING]), dose, np.array([places]), np.array([False]), {}, {})
