"""The processor time that a study will take, estimated from its sizes alone.

The constants are fitted by `benchmarks.simulation_cost`. Trials are taken to run to their end, so the estimate is high
for scenarios in which most stop early.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np

from app.core.caching import cached_property
from app.core.cost import MICROSECOND, fit_seconds, stop_rule_seconds
from app.core.evidence import Evidence
from app.core.families.two_parameter_design import REMEMBERED_CHOICES, TwoParameterDesign
from app.core.limits import MAX_PATIENTS
from app.core.rules import Rules
from app.core.safety.rules.enough_at_dose import ENOUGH
from app.simulation.graph import FULL_BATCH, MAX_BYTES, explores_ahead
from app.simulation.monte_carlo import block_size
from app.simulation.runner import STATE_BUDGETS
from app.simulation.search_plan import sizes_to_try
from app.simulation.study import Study
from app.simulation.tasks import BUDGETS_FOR_ALL_WALKS, MAX_EXACT_CELLS

# Asking the rules about a batch takes this long, however small the batch is.
_A_BATCH = 1000 * MICROSECOND
_A_RESULT = 300 * MICROSECOND


@dataclass(frozen=True)
class Run:
    """One design at one sample size."""

    study: Study
    label: str
    rules: Rules
    size: int
    enrolled: int
    """Before the simulation starts."""
    longest: int
    walks: int
    """Distinct curves of grade 2 rates that the design reads."""

    @classmethod
    def all_of(cls, study: Study) -> list["Run"]:
        search, longest, runs = study.request.sample_size_search, study.longest, []
        curves = len({rates.grade2 for rates in study.further_rates()})
        for arm in study.arms:
            rules, enrolled = arm.rules, arm.past.position.counted if arm.past else 0
            sizes = [arm.protocol.max_sample_size, *(sizes_to_try(search, arm.protocol) if search else ())]
            walks = curves if rules.reads_grades else 1
            runs += [cls(study, arm.label, rules, size, enrolled, longest, walks) for size in sizes]
        return runs

    def seconds(self, scenarios: int, trials: int) -> float:
        request, budget = self.study.request, STATE_BUDGETS.get(self.study.request.method, 0) // self.rules.design.cost
        states = self._every_state
        if request.timing:
            work = self._in_calendar_time(scenarios, trials)
        elif self.rules.reads_responses:
            work = self._with_responses(scenarios, trials)
        elif request.method == "exact" or states <= budget:
            walked = min(min(states, budget) * min(self.walks, scenarios), BUDGETS_FOR_ALL_WALKS * budget)
            work = walked * self._a_state + min(states * scenarios, MAX_EXACT_CELLS) * 0.003 * MICROSECOND
        else:
            work = self._by_states(scenarios, trials)
        return work + scenarios * _A_RESULT

    @property
    def _doses(self) -> int:
        return len(self.rules.protocol.doses)

    @cached_property
    def _patients(self) -> int:
        """Still to be treated in a trial, apart from backfill."""
        protocol, most = self.rules.protocol, self.size
        if enough := ENOUGH.of(protocol):
            most = min(most, self.enrolled + self._doses * (enough + protocol.cohort_size))
        return max(most - self.enrolled, 1)

    @property
    def _cohorts(self) -> int:
        return ceil(self._patients / self.rules.protocol.cohort_size)

    @cached_property
    def _a_state(self) -> float:
        final = self.enrolled + self._patients
        fits = fit_seconds(self.rules, final) + stop_rule_seconds(self.rules, final)
        return fits + (0.7 + 0.04 * self._doses) * MICROSECOND

    def _states(self, trials: float) -> float:
        """The distinct ones that so many trials pass through: each its own at first, and in the end all likely ones."""
        outcomes = self.rules.protocol.cohort_size + 1
        likely = outcomes + 0.01 * self._doses * (outcomes / 4) ** 3.2 * np.arange(1.0, self._cohorts + 1) ** 5
        return float(((trials**-0.5 + likely**-0.5) ** -2).sum())

    @cached_property
    def _every_state(self) -> float:
        """An exact walk also visits those that are too unlikely for a sample to reach. A long trial has many."""
        return float(self._states(np.inf) * max(2 * (self._cohorts / 12) ** 2.5, 0.5))

    def _states_judged(self, trials: int, block: int, capacity: float) -> float:
        """Only `capacity` are remembered, so a long run judges many of them again."""
        remembered = min(block, trials)
        while remembered < trials and self._states(remembered) < capacity:
            remembered = min(4 * remembered, trials)
        return self._states(remembered) * trials / remembered

    def _by_states(self, scenarios: int, trials: int) -> float:
        block, a_node = block_size(self.longest, timed=False), 4 * (self._doses + self.rules.protocol.cohort_size) + 33
        states = self._states_judged(scenarios * trials, min(block, trials), MAX_BYTES / a_node)
        steps = scenarios * ceil(trials / block) * self._cohorts
        look_ups = scenarios * trials * (self.longest + self._cohorts) * 0.006 * MICROSECOND
        batches = min(steps, states / 10)
        if explores_ahead(self.rules, self.size):
            states = max(states, min(batches * FULL_BATCH, self._every_state))
        return states * self._a_state + look_ups + batches * _A_BATCH + steps * 40 * MICROSECOND

    def _with_responses(self, scenarios: int, trials: int) -> float:
        a_cohort = self._a_state / 2 + 0.02 * self.rules.protocol.cohort_size * MICROSECOND
        batches = ceil(trials / block_size(self.longest, timed=False))
        return scenarios * self._cohorts * (trials * a_cohort + batches * _A_BATCH)

    @cached_property
    def _backfill_places(self) -> int:
        """At most, in a trial that climbs half of the ladder."""
        if self.rules.backfill is None:
            return 0
        nobody, top = np.zeros((1, self._doses), dtype=int), np.array([self._doses])
        places = self.rules.backfill.backfill_places(Evidence(nobody, nobody, top, top, responses=nobody + 1))
        return min(int(np.clip(places, 0, MAX_PATIENTS).sum()) // 2, MAX_PATIENTS - self._patients)

    def _in_calendar_time(self, scenarios: int, trials: int) -> float:
        rules, design, timing, cohorts = self.rules, self.rules.design, self.study.request.timing, self._cohorts
        assert timing is not None
        arrivals = (rules.protocol.dlt_window_days or 0) / (timing.days_between_patients or 1)
        backfilled = min(self._backfill_places, cohorts * arrivals)
        # The rules are asked when a cohort is due, and at each piece of news while the trial waits.
        waits = min(self._patients, 3 * arrivals) if design.time_to_event else self._patients
        asked = cohorts + waits * (1 + design.uses_responses / 2) + 2 * backfilled
        final, pending = self.enrolled + self._patients, min(arrivals, self._patients / 2)
        total, block = scenarios * trials, block_size(self.longest, timed=True)
        fits = total * (asked if design.time_to_event else cohorts)
        if isinstance(design, TwoParameterDesign):
            fits = self._states_judged(total, min(block, trials), REMEMBERED_CHOICES / 2)
        # Each time, all of a trial's cohorts are folded again. A backfilled patient is one.
        slots = self._patients + backfilled * rules.protocol.cohort_size
        a_question = (1.2 + 0.1 * self._doses + 0.015 * slots) * MICROSECOND + stop_rule_seconds(rules, final, pending)
        turned_away = cohorts * arrivals * (rules.backfill is not None)
        a_batch = asked * 1.5 * _A_BATCH + turned_away * 30 * MICROSECOND
        return (
            fits * fit_seconds(rules, final, pending)
            + total * (asked * a_question + turned_away * 0.03 * MICROSECOND)
            + scenarios * ceil(trials / block) * a_batch
        )


def estimated_seconds(study: Study) -> float:
    scenarios = len(study.scenario_names)
    return sum(run.seconds(scenarios, study.request.trials) for run in Run.all_of(study))
