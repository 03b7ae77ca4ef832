"""Many trials between two cohorts, and the step to the next. The exact and Monte Carlo engines use it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from app.core import titration
from app.core.arrays import Bools, Ints
from app.core.cohorts import Cohort
from app.core.evidence import Evidence
from app.core.rules import Rules, Ruling, State
from app.core.safety.catalogue import LIMITS
from app.core.safety.rules import coherence
from app.simulation import top_ups
from app.simulation.arms import Opening, Start
from app.simulation.deadline import batches

# The flags that can overrule a design's choice of dose.
OVERRIDES = ("dose_excluded", *(rule.code for rule in LIMITS))
_CURRENT, _HIGHEST_OPEN, _AFTER_TOXIC_COHORT = -3, -2, -1
# With top-ups, of the latest cohort if it is short: its level and places; its patients, DLTs and any toxic backfill.
_SHORT, _SO_FAR = slice(-8, -6), slice(-6, -3)
# Rules run on this many states at a time, which keeps their working arrays in the processor's cache.
_BATCH = 32_768

States = Ints
"""(rows, trials) of int16: patients, DLTs and any further counts, each by dose; and the rows named above."""


@dataclass
class Outcomes:
    """What the rules said in each state. A level or size is 0 where there is none."""

    next_dose: Ints
    cohort_size: Ints
    mtd: Ints
    overrides: Bools
    """(len(OVERRIDES), trials)"""

    def take(self, trials: Ints) -> "Outcomes":
        return Outcomes(*(rows.take(trials, axis=-1) for rows in vars(self).values()))


def _counts(rules: Rules) -> tuple[str, ...]:
    """The fields of the evidence that a state holds by dose, in their order."""
    responses = ("responses", "responses_with_dlt", "other_responses") * rules.reads_responses
    return ("patients", "dlts", *responses, *("grade2",) * rules.reads_grades)


def evidence_of(rules: Rules, states: States) -> Evidence:
    """A view of the states, and no copy."""
    doses = len(rules.protocol.doses)
    counts: dict[str, Any] = {name: states[at * doses : (at + 1) * doses].T for at, name in enumerate(_counts(rules))}
    return Evidence(current=states[_CURRENT], highest_open=states[_HIGHEST_OPEN], **counts)


def grades_matter(rules: Rules, states: States) -> Bools:
    if not rules.reads_grades:
        return np.zeros(states.shape[1], dtype=bool)
    return titration.grades_matter(rules.protocol.cohort_size, evidence_of(rules, states))


def with_grade2(rules: Rules, states: States, dose: Ints, patients: Ints) -> States:
    """In place."""
    grades = evidence_of(rules, states).grade2
    assert grades is not None
    grades[np.arange(len(dose)), dose - 1] += patients
    return states


def _carried_over(opening: Opening) -> int:
    """0, unless the next patients complete an earlier cohort. Then -1, less the DLTs that would make that one toxic."""
    position, level, size = opening.position, opening.plan.dose_level, opening.plan.cohort_size
    if not (level and size and coherence.IS_ON.of(position.protocol)):
        return 0
    if not position.recent.is_completed_by(position.rules, level, size):
        return 0
    outcomes = (Cohort(dose_level=level, patients=size, dlts=dlts) for dlts in range(size + 1))
    return -1 - sum(not position.after(cohort).recent.any_is_toxic for cohort in outcomes)


def _column(rules: Rules, opening: Opening) -> list[int]:
    position, recent = opening.position, opening.position.recent
    counts = [*position.patients, *position.dlts]
    counts += [getattr(dose, name) for name in _counts(rules)[2:] for dose in position.further]
    if not top_ups.has_top_ups(rules):
        return [*counts, position.current, position.highest_open, _carried_over(opening)]
    so_far = recent.latest.evaluable, recent.latest.dlts, recent.toxic_backfill is not None
    return [*counts, *top_ups.short_cohort(position), *so_far, position.current, position.highest_open, 0]


def opening_states(start: Start) -> tuple[States, Outcomes]:
    columns = [_column(start.known.rules, opening) for opening in start.openings]
    said = [(o.plan.dose_level or 0, o.plan.cohort_size or 0, o.position.mtd or 0) for o in start.openings]
    next_dose, cohort_size, mtd = np.array(said, dtype=np.int16).T.copy()
    overrides = np.zeros((len(OVERRIDES), len(said)), dtype=bool)
    return np.array(columns, dtype=np.int16).T.copy(), Outcomes(next_dose, cohort_size, mtd, overrides)


def treat(rules: Rules, states: States, dose: Ints, size: Ints, dlts: Ints, **further: Ints) -> States:
    """Add a cohort to each state, in place."""
    doses, count = len(rules.protocol.doses), states.shape[1]
    assert states.flags.c_contiguous
    # Left at 0 where no rule reads it, so that more states are equal.
    if coherence.IS_ON.of(rules.protocol):
        states[_AFTER_TOXIC_COHORT] = _is_toxic(rules, states, dose, size, dlts)
    cells, at = states.reshape(-1), (dose.astype(np.intp) - 1) * count + np.arange(count)
    cells[at] = patients_there = cells[at] + size
    dlt_cells = cells[doses * count :]
    dlt_cells[at] = dlts_there = dlt_cells[at] + dlts
    for name, more in further.items():
        cells[_counts(rules).index(name) * doses * count :][at] += more
    states[_CURRENT] = dose
    states[_HIGHEST_OPEN] = rules.highest_open_after(states[_HIGHEST_OPEN], dose, patients_there, dlts_there)
    if (grades := evidence_of(rules, states).grade2) is not None and grades.any():
        grades *= grades_matter(rules, states)[:, None]
    return states


def _is_toxic(rules: Rules, states: States, dose: Ints, size: Ints, dlts: Ints) -> Bools:
    """Of each cohort, with any that it completes. A cohort that is left short is noted in the states."""
    if not top_ups.has_top_ups(rules):
        carried = states[_AFTER_TOXIC_COHORT]
        return np.where(carried < 0, dlts >= -1 - carried, coherence.is_toxic_cohort(rules, size, dlts))
    completes, states[_SHORT] = top_ups.after_cohort(rules, evidence_of(rules, states), states[_SHORT], dose, size)
    so_far = states[_SO_FAR] * completes + np.array([size, dlts, np.zeros_like(size)])
    states[_SO_FAR] = so_far * (states[_SHORT][1] > 0)
    return np.asarray(coherence.is_toxic_cohort(rules, so_far[0], so_far[1]) | (so_far[2] > 0))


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
    count = states.shape[1]
    next_dose, cohort_size, mtd = np.zeros((3, count), dtype=np.int16)
    overrides = np.zeros((len(OVERRIDES), count), dtype=bool)
    for rows in batches(count, _BATCH):
        batch = states[:, rows]
        evidence = evidence_of(rules, batch)
        ruling = rules.judge(evidence, batch[_AFTER_TOXIC_COHORT] > 0)
        next_dose[rows], cohort_size[rows] = ruling.next_dose, ruling.next_cohort_size
        mtd[rows], overrides[:, rows] = selected_doses(rules, evidence, ruling.state), overrides_in(evidence, ruling)
    return Outcomes(next_dose, cohort_size, mtd, overrides)


def selected_doses(rules: Rules, evidence: Evidence, state: Ints) -> Ints:
    mtd, completed = np.zeros(len(evidence), dtype=np.int16), state == State.COMPLETED
    if completed.any():
        mtd[completed] = rules.select_mtd(evidence if completed.all() else evidence.take(completed))
    return mtd


def selected_obds(rules: Rules, evidence: Evidence, mtd: Ints) -> Ints | None:
    """None for a design that selects none."""
    if rules.obd_design is None:
        return None
    obd = np.zeros_like(mtd)
    for first in range(0, len(mtd), _BATCH):
        if len(rows := first + np.flatnonzero(mtd[first : first + _BATCH])):
            obd[rows] = rules.select_obd(evidence.take(rows), mtd[rows])
    return obd


def overrides_in(evidence: Evidence, ruling: Ruling) -> Bools:
    fired = ruling.restrictions | {
        "dose_excluded": ruling.proposes_excluded & (evidence.current > evidence.highest_open)
    }
    never = np.zeros(len(evidence), dtype=bool)
    return np.array([fired.get(code, never) for code in OVERRIDES])
