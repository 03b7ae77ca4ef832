"""The states that simulated trials have reached so far, with what the rules said in each."""

import numpy as np

from app.core.arrays import Bools, Ints
from app.core.limits import MAX_COHORT_SIZE, MAX_DOSES
from app.core.rules import Rules
from app.simulation.arms import Start
from app.simulation.states import Outcomes, States, grades_matter, judge, merge, opening_states, treat, with_grade2

_UNKNOWN = -1
MAX_BYTES = 60_000_000
# Asking the rules about a few states takes half as long as about this many. So a long run explores ahead.
FULL_BATCH = 1500
_BATCHES_OF_A_LONG_RUN = 50
# Longer trials have so many states that hardly any of those explored ahead would be reached.
_MOST_COHORTS_TO_EXPLORE = 60
_BITS = max(MAX_COHORT_SIZE, MAX_DOSES).bit_length()
_HASH_BITS = 20
_HASH_FACTOR = np.uint32(2_654_435_761)


def explores_ahead(rules: Rules, max_sample_size: int) -> bool:
    return rules.design.cost == 1 and max_sample_size <= _MOST_COHORTS_TO_EXPLORE * rules.protocol.cohort_size


class Graph:
    """Most trials follow paths that earlier ones took, so most steps are one look-up. The openings come first."""

    def __init__(self, rules: Rules, start: Start) -> None:
        self.rules, self.start = rules, start
        self._explores = explores_ahead(rules, rules.protocol.max_sample_size)
        self._width = max(rules.protocol.cohort_size, *(o.plan.cohort_size or 0 for o in start.openings)) + 1
        self._reset()

    def _reset(self) -> None:
        states, outcomes = opening_states(self.start)
        self.size = self._batches = self._explored_up_to = 0
        self.states, self.overrides = states[:, :0], outcomes.overrides[:, :0]
        self.next_dose, self.cohort_size, self.mtd = np.zeros((3, 0), dtype=np.int16)
        self._successors, self.twins = np.zeros((2, 0), dtype=np.int32)
        """Where grades matter, the node that already counts one patient of the next cohort as having grade 2; else 0.

        The one that counts two comes after it, and so on.
        """
        self._briefs = np.zeros(0, dtype=np.int16)
        self._by_hash = np.zeros(2**_HASH_BITS, dtype=np.int32)
        """A node with that hash, or 0. One that is displaced is only judged again."""
        self._add_with_twins(states, outcomes)

    def forget_if_large(self) -> None:
        """Keeps memory flat however many trials are run. Call it only between blocks of trials."""
        if self.size * (2 * len(self.states) + 4 * self._width + 23) > MAX_BYTES:
            self._reset()

    def _add_with_twins(self, states: States, outcomes: Outcomes) -> None:
        first = self.size
        self._add(states, outcomes)
        if len(graded := np.flatnonzero(grades_matter(self.rules, states) & (outcomes.next_dose > 0))):
            sizes = outcomes.cohort_size[graded]
            originals = np.repeat(graded, sizes)
            self.twins[first + graded] = self.size + np.cumsum(sizes) - sizes
            patients = np.arange(len(originals)) - np.searchsorted(originals, originals) + 1
            twins = outcomes.take(originals)
            self._add(with_grade2(self.rules, states.take(originals, axis=1), twins.next_dose, patients), twins)

    def _add(self, states: States, outcomes: Outcomes) -> None:
        new = slice(self.size, self.size + states.shape[1])
        if (extra := new.stop - len(self.mtd)) > 0:
            extra += self.size // 2
            self._briefs = np.pad(self._briefs, (0, extra))
            self.states = np.pad(self.states, ((0, 0), (0, extra)))
            self.overrides = np.pad(self.overrides, ((0, 0), (0, extra)))
            self.next_dose, self.cohort_size, self.mtd = (
                np.pad(row, (0, extra)) for row in (self.next_dose, self.cohort_size, self.mtd)
            )
            self.twins, self._successors = (
                np.pad(self.twins, (0, extra)),
                np.pad(self._successors, (0, extra * self._width)),
            )
        self.states[:, new], self.overrides[:, new] = states, outcomes.overrides
        self.next_dose[new], self.cohort_size[new], self.mtd[new] = (
            outcomes.next_dose,
            outcomes.cohort_size,
            outcomes.mtd,
        )
        is_overridden = outcomes.overrides.any(axis=0) & (outcomes.next_dose > 0)
        self._briefs[new] = outcomes.cohort_size | outcomes.next_dose << _BITS | is_overridden << 2 * _BITS
        # An ended trial stays where it is, so it needs no special care while the others go on.
        targets = np.where(outcomes.next_dose == 0, np.arange(new.start, new.stop), _UNKNOWN)
        self._successors[new.start * self._width : new.stop * self._width] = np.repeat(targets, self._width)
        self.size = new.stop

    def plans(self, nodes: Ints) -> tuple[Ints, Ints, Bools]:
        """The next cohort's level and size, and whether a rule overrode the design for it. They share one look-up."""
        briefs, mask = self._briefs.take(nodes), (1 << _BITS) - 1
        return (briefs >> _BITS) & mask, briefs & mask, briefs >= 1 << 2 * _BITS

    def step(self, nodes: Ints, dlts: Ints) -> Ints:
        """The nodes that these reach when their next cohorts have this many DLTs."""
        moves = nodes * self._width
        moves += dlts
        reached = self._successors.take(moves)
        if reached.min() == _UNKNOWN:
            untried = np.flatnonzero(reached == _UNKNOWN)
            self._explore(self._with_others(np.unique(moves[untried])))
            reached[untried] = self._successors[moves[untried]]
        return reached.astype(np.intp)

    def _with_others(self, moves: Ints) -> Ints:
        """Adds untried moves of the oldest nodes, which are the likeliest to be needed."""
        self._batches += 1
        if self._batches < _BATCHES_OF_A_LONG_RUN or not self._explores or len(moves) >= FULL_BATCH:
            return moves
        first = self._explored_up_to
        others = first + np.flatnonzero(self._successors[first : self.size * self._width] == _UNKNOWN)
        others = others[: FULL_BATCH - len(moves)]
        self._explored_up_to = int(others.max(initial=first))
        return np.concatenate([moves, others[others % self._width <= self.cohort_size[others // self._width]]])

    def _explore(self, moves: Ints) -> None:
        parents, dlts = np.divmod(moves, self._width)
        states = self.states.take(parents, axis=1)
        states = treat(self.rules, states, self.next_dose[parents], self.cohort_size[parents], dlts)
        hashes = _hashes(states)
        nodes = self._by_hash[hashes]
        if len(new := np.flatnonzero((nodes == 0) | (self.states.take(nodes, axis=1) != states).any(axis=0))):
            states, places = merge(states.take(new, axis=1))
            nodes[new] = self._by_hash[hashes[new]] = self.size + places
            self._add_with_twins(states, judge(self.rules, states))
        self._successors[moves] = nodes


def _hashes(states: States) -> Ints:
    hashes = np.zeros(states.shape[1], dtype=np.uint32)
    for row in states.view(np.uint16):
        hashes += row
        hashes *= _HASH_FACTOR
    return (hashes >> (32 - _HASH_BITS)).astype(np.intp)
