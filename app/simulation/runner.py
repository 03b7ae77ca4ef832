"""Runs a study: picks each design's engine, cuts the work into tasks, and gathers their answers."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from app.core.arrays import Floats
from app.simulation.expectations import Expectations
from app.simulation.monte_carlo import Totals, block_size
from app.simulation.report import EngineRun, build_results
from app.simulation.results import Results
from app.simulation.search import run_count, search_sizes
from app.simulation.study import Study
from app.simulation.tasks import ExactTask, MonteCarloTask, SimulationFailed, Task, forget, run_task

STATE_BUDGETS = {"auto": 1_000_000, "exact": 20_000_000}
_SCENARIOS_A_TASK = 250
_BLOCKS_A_TASK = 4

Executor = Callable[[Sequence[Task]], Iterable[Any]]
"""Gives `run_task`'s answer for each task, in their order."""


def in_this_process(tasks: Sequence[Task]) -> Iterator[Any]:
    try:
        yield from map(run_task, tasks)
    finally:
        forget()


def run_study(
    study: Study, execute: Executor = in_this_process, on_progress: Callable[[float], None] = lambda share: None
) -> Results:
    """The results do not depend on the executor. Raises SimulationFailed."""
    toxicity, done, arms = study.toxicity(), 0.0, len(study.arms) + run_count(study)

    def advance(share_of_an_arm: float) -> None:
        nonlocal done
        done += share_of_an_arm / arms
        on_progress(min(done, 1.0))

    results = _run(study, toxicity, execute, advance)
    if (search := study.request.sample_size_search) is None:
        return results
    found = search_sizes(study, search, lambda part: _run(part, toxicity, execute, advance))
    return results.model_copy(update={"sample_size_search": tuple(found)})


def _run(study: Study, toxicity: Floats, execute: Executor, advance: Callable[[float], None]) -> Results:
    is_sampled = study.request.method == "monte_carlo" or study.request.timing is not None
    runs = {} if is_sampled else _exact_runs(study, toxicity, execute, advance)
    remaining = [index for index in range(len(study.arms)) if index not in runs]
    runs |= _monte_carlo_runs(study, remaining, toxicity, execute, advance)
    return build_results(study, toxicity, [runs[index] for index in range(len(study.arms))])


def _exact_runs(
    study: Study, toxicity: Floats, execute: Executor, advance: Callable[[float], None]
) -> dict[int, EngineRun]:
    budget, further = STATE_BUDGETS[study.request.method], study.further_rates()
    tasks, covered = [], []
    for index, arm in enumerate(study.arms):
        if (rules := arm.rules).reads_responses:
            continue
        walks: dict[tuple[float, ...] | None, list[int]] = {}
        for scenario, rates in enumerate(further):
            walks.setdefault(rates.grade2 if rules.reads_grades else None, []).append(scenario)
        as_json = arm.model_dump_json()
        for grade2, scenarios in walks.items():
            for first in range(0, len(scenarios), _SCENARIOS_A_TASK):
                covered.append(some := scenarios[first : first + _SCENARIOS_A_TASK])
                tasks.append(
                    ExactTask(index, as_json, some[0], toxicity[some], budget, len(toxicity), grade2, len(walks))
                )
    parts: dict[int, list[tuple[Expectations, int, list[int]]]] = {}
    too_large = set()
    for task, some, answer in zip(tasks, covered, execute(tasks), strict=True):
        if not isinstance(answer, str):
            parts.setdefault(task.arm_index, []).append((answer[0], answer[1], some))
            advance(len(task.toxicity) / len(toxicity))
        elif study.request.method == "exact":
            arm = study.arms[task.arm_index]
            label = arm.label + f", with {arm.protocol.max_sample_size} patients," * bool(study.line)
            raise SimulationFailed(f"The design {label} {answer}. Use Monte Carlo: set method to monte_carlo or auto.")
        else:
            too_large.add(task.arm_index)
    runs = {}
    for index in parts.keys() - too_large:
        expected, states, order = zip(*parts[index], strict=True)
        runs[index] = EngineRun(Expectations.joined(expected, np.argsort(np.concatenate(order))), states=max(states))
    return runs


def _monte_carlo_runs(
    study: Study, arms: list[int], toxicity: Floats, execute: Executor, advance: Callable[[float], None]
) -> dict[int, EngineRun]:
    trials, timing, further = study.request.trials, study.request.timing, study.further_rates()
    trials_a_task = _BLOCKS_A_TASK * block_size(study.longest, timed=timing is not None)
    scenarios_a_task = min(max(1, trials_a_task // trials), _SCENARIOS_A_TASK)
    tasks = [
        MonteCarloTask(index, arm, some.start, toxicity[some], study.seed, span, timing, further[some], study.longest)
        for index, arm in ((index, study.arms[index].model_dump_json()) for index in arms)
        for some in (slice(first, first + scenarios_a_task) for first in range(0, len(toxicity), scenarios_a_task))
        for span in (range(start, min(start + trials_a_task, trials)) for start in range(0, trials, trials_a_task))
    ]
    totals: dict[int, dict[int, Totals]] = {index: {} for index in arms}
    for task, answer in zip(tasks, execute(tasks), strict=True):
        so_far = totals[task.arm_index]
        for scenario, part in enumerate(answer, start=task.first_scenario):
            so_far[scenario] = so_far[scenario] + part if scenario in so_far else part
        advance(len(task.toxicity) * len(task.trials) / (len(toxicity) * trials))
    return {
        index: EngineRun(
            Expectations.joined([each.expectations(timed=timing is not None) for each in by_scenario.values()]),
            trials=trials,
        )
        for index, by_scenario in totals.items()
    }
