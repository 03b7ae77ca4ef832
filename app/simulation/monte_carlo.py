"""Operating characteristics by simulating trials, a block of them at a time."""

from dataclasses import dataclass, field, fields

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Floats, Ints
from app.simulation.expectations import Expectations
from app.simulation.graph import Graph
from app.simulation.randomness import Stream, generator

Tolerances = NDArray[np.float32]
"""(patients, trials), uniform. A patient has a DLT at any dose whose toxicity is above their tolerance."""


def block_size(max_sample_size: int, *, timed: bool) -> int:
    """Part of what a seed means, so it may depend on nothing but the request."""
    return (65_536 if max_sample_size <= 64 else 4096) // (16 if timed else 1)


def tolerances(seed: int, scenario: int, block: int, patients: int, trials: int) -> Tolerances:
    """The same for every design, so that designs are compared on the same patients."""
    return generator(seed, Stream.PATIENTS, scenario, block).random((patients, trials), dtype=np.float32)


@dataclass
class Totals:
    """Sums over trials. The counts are whole numbers, so the order in which blocks are added cannot change them."""

    trials: int
    selection: Floats
    counts: Floats
    count_products: Floats
    overrides: Floats
    durations: Floats = field(default_factory=lambda: np.zeros(3))
    """In calendar time: days, their squares, and days had every cohort waited."""

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(*(getattr(self, each.name) + getattr(other, each.name) for each in fields(self)))

    @classmethod
    def of(cls, counts: Ints, mtd: Ints, repeats: Ints, overrides: Floats) -> "Totals":
        """From distinct endings, as (2 * doses, endings) counts, and how many trials had each."""
        weighted = counts * repeats.astype(float)
        selection = np.bincount(mtd, repeats, minlength=len(counts) // 2 + 1).astype(float)
        return cls(int(repeats.sum()), selection, weighted.sum(axis=1), weighted @ counts.T.astype(float), overrides)

    def expectations(self, *, timed: bool) -> Expectations:
        mean, (days, squares, if_waiting) = self.counts / self.trials, self.durations / self.trials
        covariance = (self.count_products - np.outer(self.counts, mean)) / max(self.trials - 1, 1)
        durations = np.array([[days, np.sqrt(max(squares - days**2, 0) / max(self.trials - 1, 1)), if_waiting]])
        selection, overrides = self.selection[None] / self.trials, self.overrides[None] / self.trials
        return Expectations(selection, mean[None], overrides, covariance[None], durations if timed else None)


def simulate_block(graph: Graph, toxicity: Floats, patients: Tolerances) -> Totals:
    graph.forget_if_large()
    # Indexed by level. At level 0, which an ended trial has, nobody has a DLT.
    risk = np.append(0, toxicity).astype(np.float32)
    nodes, enrolled = _open(graph, risk, patients)
    visited = []
    while (sizes := graph.cohort_size.take(nodes)).any():
        visited.append(nodes)
        risks, largest = risk.take(graph.next_dose.take(nodes)), int(sizes.max())
        dlts = np.zeros(len(nodes), dtype=np.int8)
        if isinstance(enrolled, int) and not ((sizes > 0) & (sizes < largest)).any():
            for row in patients[enrolled : enrolled + largest]:
                dlts += (row < risks).view(np.int8)
            enrolled += largest
        else:
            # Cohorts of different sizes: each trial is at its own place in its line of patients.
            for offset in range(largest):
                rows = np.minimum(enrolled + offset, len(patients) - 1)
                dlts += (patients[rows, np.arange(len(nodes))] < risks) & (offset < sizes)
            enrolled = enrolled + sizes
        nodes = graph.step(nodes, dlts)
    return _totals(graph, visited, nodes)


def _open(graph: Graph, risk: Tolerances, patients: Tolerances) -> tuple[Ints, int | Ints]:
    """Each trial's opening, by how its pending patients turn out, and how many patients that took."""
    nodes, enrolled = np.zeros(patients.shape[1], dtype=np.intp), 0
    for level, count in graph.start.pending:
        nodes = nodes * (count + 1) + (patients[enrolled : enrolled + count] < risk[level]).sum(axis=0)
        enrolled += count
    return nodes, enrolled


def _totals(graph: Graph, visited: list[Ints], last: Ints) -> Totals:
    endings, repeats = np.unique(last, return_counts=True)
    visits = np.bincount(np.concatenate([*visited, last]))
    # A trial that has ended visits its last node again and again; that decision was made once.
    visits[endings] = repeats
    seen = np.flatnonzero(visits)
    overrides = graph.overrides.take(seen, axis=1) @ visits[seen].astype(float)
    return Totals.of(graph.states[:-3].take(endings, axis=1), graph.mtd[endings], repeats, overrides)
