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
from app.simulation.randomness import Stream, generator
from app.simulation.request import Timing
from app.simulation.timeline import Patients, simulate_timeline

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
        walked = _kept((self.arm, "exact", self.budget), self._walk)
        if walked is None:
            return f"outgrows the exact engine's budget of {self._own_budget():,} states at this size"
        if (most := MAX_EXACT_CELLS // walked.ending_count) < self.all_scenarios:
            return f"has so many endings that the exact engine takes at most {most:,} scenarios"
        return walked.expectations(self.toxicity), walked.states

    def _own_budget(self) -> int:
        return self.budget // rules_for(self.read_arm().protocol).design.cost

    def _walk(self) -> Walk | None:
        arm = self.read_arm()
        try:
            return walk(rules_for(arm.protocol), Start.of(arm), self._own_budget())
        except OverBudget:
            return None


@dataclass(frozen=True)
class MonteCarloTask(Task):
    seed: int
    trials: range
    """Which of each scenario's trials. It starts at a whole block."""
    timing: Timing | None

    def compute(self) -> list[Totals]:
        """One for each scenario."""
        timed = self.timing is not None
        start = _kept((self.arm, "sampled", timed), self._prepare)
        known = (start.start if isinstance(start, Graph) else start).known
        line = max(known.protocol.max_sample_size, len(known.pending))
        size = block_size(known.protocol.max_sample_size, timed=timed)

        def block(scenario: int, toxicity: Floats, first: int) -> Totals:
            patients = tolerances(self.seed, scenario, first // size, line, min(size, self.trials.stop - first))
            if isinstance(start, Graph):
                return simulate_block(start, toxicity, patients)
            assert self.timing is not None
            times = generator(self.seed, Stream.TIMES, scenario, first // size)
            return simulate_timeline(start, toxicity, Patients.draw(patients, times, self.timing), self.timing)

        curves = enumerate(self.toxicity, start=self.first_scenario)
        return [reduce(add, (block(*curve, first) for first in self.trials[::size])) for curve in curves]

    def _prepare(self) -> Graph | Start:
        start = Start.of(self.read_arm(), with_openings=self.timing is None)
        return start if self.timing else Graph(start.known.rules, start)
