"""The states that simulated trials have reached so far, with what the rules said in each."""

import numpy as np

from app.core.arrays import Ints
from app.core.rules import Rules
from app.simulation.arms import Start
from app.simulation.states import Outcomes, States, grades_matter, judge, merge, opening_states, treat

_UNKNOWN = -1
_MAX_BYTES = 60_000_000


class Graph:
    """Most trials follow paths that earlier ones took, so most steps are one look-up. The openings come first."""

    def __init__(self, rules: Rules, start: Start) -> None:
        self.rules, self.start = rules, start
        largest = max(rules.protocol.cohort_size, *(o.plan.cohort_size or 0 for o in start.openings))
        # Past titration's limit, more patients with grade 2 in one cohort change nothing.
        self._most_graded = min(largest, (rules.protocol.titration and rules.protocol.titration.grade2_limit) or 0)
        self._dlt_counts = largest + 1
        self._width = self._dlt_counts * (self._most_graded + 1)
        self._reset()

    def _reset(self) -> None:
        states, outcomes = opening_states(self.start)
        self.size = 0
        self.states, self.overrides = states[:, :0], outcomes.overrides[:, :0]
        self.next_dose, self.cohort_size, self.mtd = np.zeros((3, 0), dtype=np.int16)
        self.grades_matter = np.zeros(0, dtype=bool)
        self._successors = np.zeros(0, dtype=np.int32)
        self._add(states, outcomes)

    def forget_if_large(self) -> None:
        """Keeps memory flat however many trials are run. Call it only between blocks of trials."""
        if self.size * (2 * len(self.states) + 4 * self._width + 13) > _MAX_BYTES:
            self._reset()

    def _add(self, states: States, outcomes: Outcomes) -> None:
        new = slice(self.size, self.size + states.shape[1])
        if (extra := new.stop - len(self.mtd)) > 0:
            extra += self.size // 2
            self.states = np.pad(self.states, ((0, 0), (0, extra)))
            self.overrides = np.pad(self.overrides, ((0, 0), (0, extra)))
            self.next_dose, self.cohort_size, self.mtd = (
                np.pad(row, (0, extra)) for row in (self.next_dose, self.cohort_size, self.mtd)
            )
            self.grades_matter = np.pad(self.grades_matter, (0, extra))
            self._successors = np.pad(self._successors, (0, extra * self._width))
        self.states[:, new], self.overrides[:, new] = states, outcomes.overrides
        self.next_dose[new], self.cohort_size[new], self.mtd[new] = (
            outcomes.next_dose,
            outcomes.cohort_size,
            outcomes.mtd,
        )
        self.grades_matter[new] = grades_matter(self.rules, states) & (outcomes.next_dose > 0)
        # An ended trial stays where it is, so it needs no special care while the others go on.
        targets = np.where(outcomes.next_dose == 0, np.arange(new.start, new.stop), _UNKNOWN)
        self._successors[new.start * self._width : new.stop * self._width] = np.repeat(targets, self._width)
        self.size = new.stop

    def step(self, nodes: Ints, dlts: Ints, grade2: Ints | None = None) -> Ints:
        """The nodes that these reach when their next cohorts have this many DLTs, and patients with grade 2."""
        moves = nodes * self._width
        moves += dlts
        if grade2 is not None:
            moves += np.minimum(grade2, self._most_graded).astype(np.int16) * self._dlt_counts
        reached = self._successors.take(moves)
        if reached.min() == _UNKNOWN:
            untried = np.flatnonzero(reached == _UNKNOWN)
            self._explore(np.unique(moves[untried]))
            reached[untried] = self._successors[moves[untried]]
        return reached.astype(np.intp)

    def _explore(self, moves: Ints) -> None:
        parents, outcomes = np.divmod(moves, self._width)
        grade2, dlts = np.divmod(outcomes, self._dlt_counts)
        states, further = self.states.take(parents, axis=1), {"grade2": grade2} if grade2.any() else {}
        states = treat(self.rules, states, self.next_dose[parents], self.cohort_size[parents], dlts, **further)
        states, places = merge(states)
        first = self.size
        self._add(states, judge(self.rules, states))
        self._successors[moves] = first + places
