"""A cohort that is still being filled, one patient at a time."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.core import titration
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
    at_best = _at_best(evidence, places)
    if rules.excludes(at_best.patients_here, at_best.dlts_here)[0] or rules.must_stop(at_best)[0]:
        return True
    if (steps := titration.steps(rules.design, evidence)) is not None and steps.goes_on[0]:
        return bool(steps.level[0] < level)  # The design is not asked until the dose has a full cohort.
    if rules.design.uses_responses and not evidence.dlts_here[0]:
        return False  # It may prefer another dose, but that is no reason to break off.
    proposal = rules.proposal(at_best)
    return bool(proposal[0] == STOP or 0 <= proposal[0] < level or rules.ceiling(at_best, at_best.current)[0] < level)


def _at_best(evidence: Evidence, places: int) -> Evidence:
    """With the places filled, no further DLT, and a response at the current dose wherever one may yet come."""
    resolved = evidence.once_resolved(with_dlts=False)
    is_here = np.arange(1, evidence.patients.shape[1] + 1) == evidence.current[0]
    at_best = replace(resolved, patients=resolved.patients + places * is_here, awaiting_response=None)
    if evidence.responses is None:
        return at_best
    unknown = at_best.patients - evidence.patients
    if evidence.awaiting_response is not None:
        unknown += evidence.awaiting_response
    return replace(at_best, responses=np.minimum(evidence.responses + unknown * is_here, at_best.patients))


def filling_ruling(level: int, places: int) -> Ruling:
    """No design is asked about part of a cohort."""
    dose = np.array([level])
    return Ruling(dose, np.array([State.ENROLLING]), dose, np.array([places]), np.array([False]), {}, {})
