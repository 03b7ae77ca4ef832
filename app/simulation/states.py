"""Many trials between two cohorts, and the step from one cohort to the next. Both engines use it."""

from dataclasses import dataclass

import numpy as np

from app.core.arrays import Bools, Ints
from app.core.cohorts import Cohort
from app.core.evidence import Evidence
from app.core.rules import Rules, Ruling, State
from app.core.safety.catalogue import LIMITS
from app.core.safety.rules import coherence
from app.simulation.arms import Opening, Start

# The flags that can overrule a design's choice of dose.
OVERRIDES = ("dose_excluded", *(rule.code for rule in LIMITS))
_CURRENT, _HIGHEST_OPEN, _AFTER_TOXIC_COHORT = -3, -2, -1
# Rules run on this many states at a time, which keeps their working arrays in the processor's cache.
_BATCH = 32_768

States = Ints
"""(2 * doses + 3, trials) of int16: patients by dose, DLTs by dose, and the three rows named above."""


@dataclass
class Outcomes:
    """What the rules said in each state. A level or size is 0 where there is none."""

    next_dose: Ints
    cohort_size: Ints
    mtd: Ints
    overrides: Bools
    """(len(OVERRIDES), trials)"""


def _carried_over(opening: Opening) -> int:
    """0, unless the next patients complete an earlier cohort. Then -1, less the DLTs that would make that one toxic."""
    position, level, size = opening.position, opening.plan.dose_level, opening.plan.cohort_size
    if not (level and size and coherence.IS_ON.of(position.protocol)):
        return 0
    if not position.recent.is_completed_by(position.rules, level, size):
        return 0
    outcomes = (Cohort(dose_level=level, patients=size, dlts=dlts) for dlts in range(size + 1))
    return -1 - sum(not position.after(cohort).recent.any_is_toxic for cohort in outcomes)


def opening_states(start: Start) -> tuple[States, Outcomes]:
    columns = [
        (*o.position.patients, *o.position.dlts, o.position.current, o.position.highest_open, _carried_over(o))
        for o in start.openings
    ]
    said = [(o.plan.dose_level or 0, o.plan.cohort_size or 0, o.position.mtd or 0) for o in start.openings]
    next_dose, cohort_size, mtd = np.array(said, dtype=np.int16).T.copy()
    overrides = np.zeros((len(OVERRIDES), len(said)), dtype=bool)
    return np.array(columns, dtype=np.int16).T.copy(), Outcomes(next_dose, cohort_size, mtd, overrides)


def treat(rules: Rules, states: States, dose: Ints, size: Ints, dlts: Ints) -> States:
    """Add a cohort to each state, in place."""
    doses, count = len(rules.protocol.doses), states.shape[1]
    assert states.flags.c_contiguous
    cells, at = states.reshape(-1), (dose.astype(np.intp) - 1) * count + np.arange(count)
    cells[at] = patients_there = cells[at] + size
    at += doses * count
    cells[at] = dlts_there = cells[at] + dlts
    states[_CURRENT] = dose
    states[_HIGHEST_OPEN] = rules.highest_open_after(states[_HIGHEST_OPEN], dose, patients_there, dlts_there)
    # Left at 0 where no rule reads it, so that more states are equal.
    if coherence.IS_ON.of(rules.protocol):
        carried = states[_AFTER_TOXIC_COHORT]
        states[_AFTER_TOXIC_COHORT] = np.where(
            carried < 0, dlts >= -1 - carried, coherence.is_toxic_cohort(rules, size, dlts)
        )
    return states


def merge(states: States) -> tuple[States, Ints]:
    """The distinct states, and each given state's place among them."""
    keys, span = np.zeros(states.shape[1], dtype=np.int64), 1
    for row in states:
        radix = int(row.max()) + 1
        if span * radix >= 2**63:
            distinct, keys = np.unique(keys, return_inverse=True)
            span = len(distinct)
        if radix > 1:
            keys *= radix
            keys += row
            span *= radix
    order = np.argsort(keys)
    keys = keys[order]
    is_first = np.ones(len(keys), dtype=bool)
    np.not_equal(keys[1:], keys[:-1], out=is_first[1:])
    places = np.empty(len(keys), dtype=np.intp)
    places[order] = np.cumsum(is_first) - 1
    return states.take(order[is_first], axis=1), places


def judge(rules: Rules, states: States) -> Outcomes:
    doses, count = len(rules.protocol.doses), states.shape[1]
    next_dose, cohort_size, mtd = np.zeros((3, count), dtype=np.int16)
    overrides = np.zeros((len(OVERRIDES), count), dtype=bool)
    for first in range(0, count, _BATCH):
        rows = slice(first, first + _BATCH)
        batch = states[:, rows]
        evidence = Evidence(batch[:doses].T, batch[doses : 2 * doses].T, batch[_CURRENT], batch[_HIGHEST_OPEN])
        ruling = rules.judge(evidence, batch[_AFTER_TOXIC_COHORT] > 0)
        next_dose[rows], cohort_size[rows] = ruling.next_dose, ruling.next_cohort_size
        mtd[rows], overrides[:, rows] = selected_doses(rules, evidence, ruling.state), overrides_in(evidence, ruling)
    return Outcomes(next_dose, cohort_size, mtd, overrides)


def selected_doses(rules: Rules, evidence: Evidence, state: Ints) -> Ints:
    mtd, completed = np.zeros(len(evidence), dtype=np.int16), state == State.COMPLETED
    if completed.any():
        mtd[completed] = rules.select_mtd(evidence if completed.all() else evidence.take(completed))
    return mtd


def overrides_in(evidence: Evidence, ruling: Ruling) -> Bools:
    fired = ruling.restrictions | {
        "dose_excluded": ruling.proposes_excluded & (evidence.current > evidence.highest_open)
    }
    never = np.zeros(len(evidence), dtype=bool)
    return np.array([fired.get(code, never) for code in OVERRIDES])
