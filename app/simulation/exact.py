"""Exact operating characteristics.

Decisions depend on the data and not on the true toxicities. So the trial is walked once, merging equal states and
counting the patient-level paths into each. An ending's probability under any curve is then its paths times its
likelihood. Grade 2 matters only during titration, so its chances go into the count of paths, and
a walk is for one curve of them.
"""

from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np
from scipy.special import comb

from app.core.arrays import Floats, Ints
from app.core.rules import Rules
from app.simulation.arms import Start
from app.simulation.expectations import Expectations, selection_indicators
from app.simulation.states import OVERRIDES, Outcomes, States, grades_matter, judge, merge, opening_states, treat

# For one step's states, with about 50 bytes of indices and weights beside each.
_MAX_STEP_BYTES = 1_000_000_000
_BLOCK_CELLS = 200_000
# Stands for log 0. Times a count of 0 it gives 0, where -inf would give NaN; times any other, a probability of 0.
_IMPOSSIBLE = -1e4
# Grades less likely than this are left out, so that no count of paths rounds to 0.
_NEGLIGIBLE = 1e-18


class OverBudget(Exception):
    pass


@dataclass
class _Endings:
    counts: Ints
    """(2 * doses, endings)"""
    mtd: Ints
    log_paths: Floats
    overrides: dict[int, Floats]
    """For each rule that fired at all: how often, on average over the paths into each ending."""


@dataclass
class Walk:
    known: Floats
    """The counts that were there from the start."""
    endings: list[_Endings]
    states: int

    @property
    def ending_count(self) -> int:
        return sum(len(group.mtd) for group in self.endings)

    def expectations(self, toxicity: Floats) -> Expectations:
        """`toxicity` is (scenarios, doses)."""
        scenarios, doses = toxicity.shape
        with np.errstate(divide="ignore"):
            with_dlt, without = np.maximum(np.log([toxicity, 1 - toxicity]), _IMPOSSIBLE)
        selection, counts = np.zeros((doses + 1, scenarios)), np.zeros((2 * doses, scenarios))
        overrides, step = np.zeros((len(OVERRIDES), scenarios)), max(1, _BLOCK_CELLS // max(scenarios, 4 * doses))
        for group in self.endings:
            for first in range(0, len(group.mtd), step):
                rows = slice(first, first + step)
                totals = group.counts[:, rows].astype(float)
                patients, dlts = np.split(totals - self.known[:, None], 2)
                logs = np.vstack([dlts, patients - dlts]).T @ np.hstack([with_dlt, without]).T
                logs += group.log_paths[rows, None]
                probability = np.exp(logs, out=logs)
                selection += selection_indicators(group.mtd[rows], doses) @ probability
                counts += totals @ probability
                for rule, times in group.overrides.items():
                    overrides[rule] += times[rows] @ probability
        return Expectations(np.minimum(selection.T, 1), counts.T, overrides.T)


def walk(rules: Rules, start: Start, budget: int, grade2: tuple[float, ...] | None = None) -> Walk:
    """Raises OverBudget as soon as the states are on course to pass `budget`."""
    protocol, doses = rules.protocol, len(rules.protocol.doses)
    states, outcomes = opening_states(start)
    turnouts = (each.turnouts(grade2[each.level - 1] if grade2 else 0).values() for each in start.unknowns)
    paths = np.array([prod(turnout.ways for turnout in opening) for opening in product(*turnouts)], dtype=float)
    possible = np.flatnonzero(paths)
    states, outcomes, paths = states.take(possible, axis=1), outcomes.take(possible), paths[possible]
    # For each rule, the number of times that it fired, summed over the paths into each state.
    firings: dict[int, Floats] = {}
    result = Walk(np.array(start.known.patients + start.known.dlts, dtype=float), [], 0)
    live_before = len(paths)
    while True:
        result.states += len(paths)
        for rule in np.flatnonzero(outcomes.overrides.any(axis=1)).tolist():
            firings[rule] = firings.get(rule, 0.0) + paths * outcomes.overrides[rule]
        ended, live = np.flatnonzero(outcomes.next_dose == 0), np.flatnonzero(outcomes.next_dose)
        if len(ended):
            means = {rule: total[ended] / paths[ended] for rule, total in firings.items()}
            counts = states[: 2 * doses].take(ended, axis=1)
            result.endings.append(_Endings(counts, outcomes.mtd[ended], np.log(paths[ended]), means))
        if not len(live):
            return result
        room = protocol.max_sample_size - int(states[:doses, live[0]].sum())
        step_bytes = int(outcomes.cohort_size.sum(dtype=np.int64) + len(live)) * (2 * len(states) + 50)
        # The live states grow faster than linearly, so this errs low, and yet refuses a hopeless walk early.
        steps_left, growth, live_before = -(-room // protocol.cohort_size), max(len(live) - live_before, 0), len(live)
        if rules.can_end_early:
            steps_left = 1  # Such trials may all end long before the maximum.
        on_course_for = result.states + steps_left * len(live) + growth * steps_left * (steps_left + 1) // 2
        if on_course_for > budget or step_bytes > _MAX_STEP_BYTES:
            raise OverBudget
        states, parents, ways, places = _every_next_cohort(rules, states, outcomes, live, grade2)
        paths = np.bincount(places, paths[parents] * ways)
        firings = {
            rule: np.bincount(places, total[parents] * ways).astype(float, copy=False)
            for rule, total in firings.items()
        }
        outcomes = judge(rules, states)


def _every_next_cohort(
    rules: Rules, states: States, outcomes: Outcomes, live: Ints, grade2: tuple[float, ...] | None
) -> tuple[States, Ints, Floats, Ints]:
    """The distinct next states; and for each move its parent, its number of patient-level paths, and its state."""
    sizes = outcomes.cohort_size[live]
    groups = [(size, dlts, live[sizes == size]) for size in np.unique(sizes).tolist() for dlts in range(size + 1)]
    lengths = [len(parents) for *_, parents in groups]
    parents = np.concatenate([parents for *_, parents in groups])
    size, dlts = (np.repeat(np.array([group[index] for group in groups], dtype=np.int16), lengths) for index in (0, 1))
    ways = np.repeat([comb(size, dlts) for size, dlts, _ in groups], lengths)
    further = {}
    if grade2 and (matter := grades_matter(rules, states)).any():
        rates = np.array(grade2)[outcomes.next_dose[parents] - 1]
        moves, further["grade2"], chances = _every_grade((size - dlts) * matter[parents], rates)
        parents, size, dlts, ways = parents[moves], size[moves], dlts[moves], ways[moves] * chances
    children = treat(rules, states.take(parents, axis=1), outcomes.next_dose[parents], size, dlts, **further)
    children, places = merge(children)
    return children, parents, ways, places


def _every_grade(patients: Ints, rates: Floats) -> tuple[Ints, Ints, Floats]:
    """Splits moves by how many of these patients have grade 2: each part's move, that number, and its chance."""
    moves = np.repeat(np.arange(len(patients)), patients + 1)
    graded, patients, rates = np.arange(len(moves)) - np.searchsorted(moves, moves), patients[moves], rates[moves]
    chances = comb(patients, graded) * rates**graded * (1 - rates) ** (patients - graded)
    possible = chances > _NEGLIGIBLE
    return moves[possible], graded[possible].astype(np.int16), chances[possible]
