"""The pieces into which a study is cut. Each stands alone, so that any process can run it."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce
from operator import add
from typing import Any, TypeVar

from app import __version__
from app.core.arrays import Floats
from app.core.rules import rules_for
from app.simulation.arms import Arm, Start
from app.simulation.exact import OverBudget, Walk, walk
from app.simulation.expectations import Expectations
from app.simulation.graph import Graph
from app.simulation.monte_carlo import Totals, block_size, simulate_block, tolerances

# Endings times scenarios: a minute or two of arithmetic.
MAX_EXACT_CELLS = 20_000_000_000

ValueT = TypeVar("ValueT")
_latest = threading.local()


class SimulationFailed(Exception):
    """The message is for the user."""


def _kept(key: object, make: Callable[[], ValueT]) -> ValueT:
    """Consecutive tasks are mostly of one design, so each thread keeps what it built for the last."""
    if getattr(_latest, "key", None) != key:
        forget()
        _latest.value, _latest.key = make(), key
    value: ValueT = _latest.value
    return value


def forget() -> None:
    _latest.key = _latest.value = None


@dataclass(frozen=True)
class Task:
    arm_index: int
    arm: str
    """As JSON."""
    first_scenario: int
    toxicity: Floats
    software_version: str = field(default=__version__, kw_only=True)

    def read_arm(self) -> Arm:
        return Arm.model_validate_json(self.arm)

    def compute(self) -> Any:
        raise NotImplementedError


def run_task(task: Task) -> Any:
    if task.software_version != __version__:
        raise SimulationFailed(f"A cluster worker has Doseward {__version__}, not {task.software_version}.")
    return task.compute()


@dataclass(frozen=True)
class ExactTask(Task):
    budget: int
    all_scenarios: int

    def compute(self) -> tuple[Expectations, int] | str:
        """With the number of states; or why it is too much work."""
        walked = _kept((self.arm, self.budget), self._walk)
        if walked is None:
            return f"outgrows the exact engine's budget of {self.budget:,} states at this size"
        if (most := MAX_EXACT_CELLS // walked.ending_count) < self.all_scenarios:
            return f"has so many endings that the exact engine takes at most {most:,} scenarios"
        return walked.expectations(self.toxicity), walked.states

    def _walk(self) -> Walk | None:
        arm = self.read_arm()
        try:
            return walk(rules_for(arm.protocol), Start.of(arm), self.budget)
        except OverBudget:
            return None


@dataclass(frozen=True)
class MonteCarloTask(Task):
    seed: int
    trials: range
    """Which of each scenario's trials. It starts at a whole block."""

    def compute(self) -> list[Totals]:
        """One for each scenario."""
        graph = _kept(self.arm, self._graph)
        return [self._totals(graph, self.first_scenario + index, curve) for index, curve in enumerate(self.toxicity)]

    def _graph(self) -> Graph:
        arm = self.read_arm()
        return Graph(rules_for(arm.protocol), Start.of(arm))

    def _totals(self, graph: Graph, scenario: int, toxicity: Floats) -> Totals:
        patients = max(graph.rules.protocol.max_sample_size, len(graph.start.known.pending))
        size = block_size(graph.rules.protocol.max_sample_size)
        blocks = (
            tolerances(self.seed, scenario, first // size, patients, min(size, self.trials.stop - first))
            for first in self.trials[::size]
        )
        return reduce(add, (simulate_block(graph, toxicity, block) for block in blocks))
