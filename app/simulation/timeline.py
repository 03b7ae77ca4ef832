"""Monte Carlo in calendar time: patients arrive, DLTs take time, and decisions are made with outcomes pending."""

from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.rules import State, state_after
from app.core.safety.rules import sentinel
from app.simulation.arms import Start
from app.simulation.enrolment import Enrolment
from app.simulation.monte_carlo import Tolerances, Totals
from app.simulation.request import Timing
from app.simulation.states import OVERRIDES, overrides_in, selected_doses


@dataclass(frozen=True)
class Patients:
    """Each is (patients, trials), in the order of arrival."""

    tolerance: Tolerances
    gap: Floats
    """Days since the patient before was treated."""
    onset: Floats
    """Uniform. It sets when a DLT appears, if there is one."""

    @classmethod
    def draw(cls, tolerance: Tolerances, random: np.random.Generator, timing: Timing) -> "Patients":
        onset, mean = random.random(tolerance.shape), timing.days_between_patients or 0.0
        gap = random.exponential(mean, tolerance.shape) if timing.arrivals == "poisson" else np.full(onset.shape, mean)
        return cls(tolerance, gap, onset)


class _Trials:
    def __init__(self, start: Start, toxicity: Floats, patients: Patients, timing: Timing) -> None:
        self._rules, self._patients, self._toxicity = start.known.rules, patients, np.append(0, toxicity)
        self._window = self._rules.protocol.dlt_window_days or 0.0
        # A DLT appears at window * onset ** power, which puts the asked-for share in the window's second half.
        self._power = np.log(0.5) / np.log(1 - timing.late_dlt_share)
        count = patients.gap.shape[1]
        self.all = np.arange(count)
        self.enrolment = Enrolment(start, count)
        self.used = np.full(count, len(self.enrolment.pending_at_start))
        """How many of each trial's line of patients have been treated."""
        self.now = np.zeros(count)
        self.if_waiting = np.zeros(count)
        """When the last outcome would be known if no cohort had started before the one ahead of it was complete."""
        self.has_places = np.full(count, self.enrolment.places > 0)
        """The cohort that was open at the start has been neither filled nor left."""
        self._known = start.known
        self._follow_the_pending()

    def _follow_the_pending(self) -> None:
        enrolment = self.enrolment
        for index, (cohort, slot, level, days) in enumerate(enrolment.pending_at_start):
            # The share of DLTs that would have appeared by now, and so the risk that is left.
            passed, risk = min(days / self._window, 1) ** (1 / self._power), self._toxicity[level]
            has_dlt = self._patients.tolerance[index] < risk * (1 - passed) / max(1 - risk * passed, 1e-300)
            onset = passed + (1 - passed) * self._patients.onset[index]
            known_at = np.maximum(self._window * np.where(has_dlt, onset**self._power, 1) - days, 1e-9)
            enrolment.put(self.all, np.full(len(self.all), cohort), slot, -days, known_at, has_dlt)
            self.if_waiting = np.maximum(self.if_waiting, known_at)

    def fill_the_open_cohort(self, rows: Ints, sizes: Ints) -> None:
        enrolment, level = self.enrolment, self._known.current
        if self._known.exposure[level - 1].watched == 1:
            # A simulation has no dates, so the wait is taken to be over once the sentinel's outcome is known.
            followed = next((days for *_, at, days in enrolment.pending_at_start if at == level), np.inf)
            self.now[rows] = np.maximum(self.now[rows], (sentinel.DAYS.of(self._rules.protocol) or 0) - followed)
        cohort, slot = enrolment.first_place
        self._treat(rows, np.full(len(rows), cohort), slot, np.full(len(rows), level), sizes, np.zeros(len(rows)))
        self.if_waiting[rows] = enrolment.last_outcome(rows)

    def _sentinel_wait(self, rows: Ints, levels: Ints) -> Floats:
        if not (days := sentinel.DAYS.of(self._rules.protocol)):
            return np.zeros(len(rows))
        return np.asarray(self.enrolment.is_untried(rows, levels) * float(days))

    def enrol(self, rows: Ints, levels: Ints, sizes: Ints) -> None:
        """The first patient is treated now, and the others as they arrive."""
        sentinel_wait = self._sentinel_wait(rows, levels)
        cohorts = self.enrolment.add_cohorts(rows, levels, sizes)
        self.if_waiting[rows] += self._treat(rows, cohorts, 0, levels, sizes, sentinel_wait)

    def _treat(
        self, rows: Ints, cohorts: Ints, first_slot: int, levels: Ints, sizes: Ints, sentinel_wait: Floats
    ) -> Floats:
        """The days until all their outcomes are known."""
        self.has_places[rows] = False
        began, span = self.now[rows], np.zeros(len(rows))
        for slot in range(int(sizes.max(initial=0))):
            some = slot < sizes
            trials, place = rows[some], self.used[rows[some]]
            has_dlt = self._patients.tolerance[place, trials] < self._toxicity[levels[some]].astype(np.float32)
            known_at = self.now[trials] + self._window * np.where(
                has_dlt, self._patients.onset[place, trials] ** self._power, 1
            )
            self.enrolment.put(trials, cohorts[some], first_slot + slot, self.now[trials], known_at, has_dlt)
            span[some] = np.maximum(span[some], known_at - began[some])
            self.used[trials] += 1
            self.now[trials] += np.maximum(self._patients.gap[place, trials], sentinel_wait[some] * (slot == 0))
        return span


def simulate_timeline(start: Start, toxicity: Floats, patients: Patients, timing: Timing) -> Totals:
    """A decision is made when a cohort's first patient arrives. While the answer is to wait, nobody is treated."""
    rules, trials = start.known.rules, _Trials(start, toxicity, patients, timing)
    enrolment, live, count = trials.enrolment, trials.all, len(trials.all)
    mtd, duration, overrides = np.zeros(count, dtype=np.int16), np.zeros(count), np.zeros(len(OVERRIDES))
    if start.joiners:
        trials.fill_the_open_cohort(live, np.full(count, start.joiners))
    elif start.plan.dose_level and start.plan.cohort_size:
        trials.enrol(live, np.full(count, start.plan.dose_level), np.full(count, start.plan.cohort_size))
    while len(live):
        now = trials.now[live]
        evidence, after_toxic_cohort = enrolment.evidence(live, now)
        ruling = rules.judge(evidence, after_toxic_cohort)
        state = state_after(enrolment.earlier_ending(live, now), ruling.state, evidence.anyone_pending)
        going, waiting = state == State.ENROLLING, state == State.WAITING
        ended = ~going & ~waiting
        overrides += overrides_in(evidence, ruling)[:, ~waiting].sum(axis=1)
        if start.known.selects_mtd:
            mtd[live] = selected_doses(rules, evidence, state)
        duration[live[ended]] = np.minimum(now[ended], enrolment.last_outcome(live[ended]))
        trials.now[live[waiting]] = enrolment.next_outcome(live[waiting], now[waiting])
        if (joining := going & trials.has_places[live] & (ruling.next_dose >= evidence.current)).any():
            room = rules.protocol.max_sample_size - evidence.enrolled[joining]
            trials.fill_the_open_cohort(live[joining], np.minimum(room, enrolment.places))
            going &= ~joining
        trials.enrol(live[going], ruling.next_dose[going], ruling.next_cohort_size[going])
        live = live[~ended]

    final, _ = enrolment.evidence(trials.all, np.full(count, np.inf))
    totals = Totals.of(np.hstack([final.patients, final.dlts]).T, mtd, np.ones(count, dtype=int), overrides)
    totals.durations = np.array([duration.sum(), duration @ duration, np.maximum(trials.if_waiting, duration).sum()])
    return totals
