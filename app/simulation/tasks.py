"""The pieces into which a study is cut. Each stands alone, so that any process can run it."""

import threading
from collections.abc import Callable, Sequence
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
from app.simulation.patients import Patients
from app.simulation.randomness import Stream, generator
from app.simulation.rates import FurtherRates
from app.simulation.request import Timing
from app.simulation.responders import simulate_responders
from app.simulation.timeline import simulate_timeline

# Endings times scenarios: a minute or two of arithmetic.
MAX_EXACT_CELLS = 20_000_000_000
# Each curve of grade 2 rates takes a walk of its own. Together they may have this many budgets of states.
BUDGETS_FOR_ALL_WALKS = 10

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
    grade2: tuple[float, ...] | None = None
    """Of all this task's scenarios."""
    all_walks: int = 1

    def compute(self) -> tuple[Expectations, int] | str:
        """With the number of states; or why it is too much work."""
        walked = _kept((self.arm, "exact", self.budget, self.grade2), self._walk)
        if walked is None:
            return f"outgrows the exact engine's budget of {self._own_budget():,} states at this size"
        if (most := MAX_EXACT_CELLS // walked.ending_count) < self.all_scenarios:
            return f"has so many endings that the exact engine takes at most {most:,} scenarios"
        if self.all_walks > 1 and walked.states * self.all_walks > BUDGETS_FOR_ALL_WALKS * self._own_budget():
            return "has too many states for the exact engine to walk them for so many curves of grade 2 rates"
        return walked.expectations(self.toxicity), walked.states

    def _own_budget(self) -> int:
        return self.budget // rules_for(self.read_arm().protocol).design.cost

    def _walk(self) -> Walk | None:
        start = Start.of(self.read_arm())
        try:
            return walk(start.known.rules, start, self._own_budget(), self.grade2)
        except OverBudget:
            return None


@dataclass(frozen=True)
class MonteCarloTask(Task):
    seed: int
    trials: range
    """Which of each scenario's trials. It starts at a whole block."""
    timing: Timing | None
    further: Sequence[FurtherRates]
    longest: int
    """The study's largest sample size."""

    def compute(self) -> list[Totals]:
        """One for each scenario."""
        timed = self.timing is not None
        start = _kept((self.arm, "sampled", timed), self._prepare)
        known = (start.start if isinstance(start, Graph) else start).known
        unanswered = sum(dose.awaiting_response for dose in known.further) * known.rules.reads_responses
        line = max(self.longest, len(known.pending) + unanswered)
        size = block_size(self.longest, timed=timed)

        def block(scenario: int, toxicity: Floats, first: int) -> Totals:
            place = self.seed, scenario, first // size, line, min(size, self.trials.stop - first)
            patients, further = tolerances(*place), self.further[scenario - self.first_scenario]
            if isinstance(start, Graph):
                return simulate_block(start, toxicity, patients, further)
            responses = tolerances(*place, Stream.RESPONSES) if known.rules.reads_responses else None
            if self.timing is None:
                assert responses is not None
                return simulate_responders(start, toxicity, further, patients, responses)
            times = generator(self.seed, Stream.TIMES, scenario, first // size)
            arrivals = Patients.draw(patients, times, self.timing, responses)
            return simulate_timeline(start, toxicity, arrivals, self.timing, further)

        curves = enumerate(self.toxicity, start=self.first_scenario)
        return [reduce(add, (block(*curve, first) for first in self.trials[::size])) for curve in curves]

    def _prepare(self) -> Graph | Start:
        start = Start.of(self.read_arm(), with_openings=self.timing is None)
        return start if self.timing or start.known.rules.reads_responses else Graph(start.known.rules, start)
