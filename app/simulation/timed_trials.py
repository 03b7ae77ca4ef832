"""Treats the patients of many trials in calendar time, and draws what becomes of each."""

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.safety.rules import sentinel
from app.simulation.arms import Start
from app.simulation.enrolment import Course, Enrolment
from app.simulation.patients import Patients
from app.simulation.rates import FurtherRates, Risks
from app.simulation.request import Timing
from app.simulation.unknowns import Patient

# What is still to be learnt comes after the decision that is due now.
_SOON = 1e-9


class TimedTrials:
    def __init__(
        self, start: Start, toxicity: Floats, further: FurtherRates, patients: Patients, timing: Timing
    ) -> None:
        self._rules, self._known, self._timing = start.known.rules, start.known, timing
        self._patients, self._risks = patients, Risks.of(toxicity, further)
        self._window = self._rules.protocol.dlt_window_days or 0.0
        # A DLT appears at window * onset ** power, which puts the asked-for share in the window's second half.
        self._power = np.log(0.5) / np.log(1 - timing.late_dlt_share)
        count = patients.gap.shape[1]
        self.all = np.arange(count)
        self.enrolment = Enrolment(start, count)
        self.used = np.full(count, len(self.enrolment.unknown_at_start))
        """How many of each trial's line of patients have been treated."""
        self.now = np.zeros(count)
        """Treating a patient moves it on to the next one's arrival."""
        self.last_treated_at = np.zeros(count)
        self.if_waiting = np.zeros(count)
        """When the last outcome would be known if no cohort had started before the one ahead of it was complete."""
        self.has_places = np.full(count, self.enrolment.places > 0)
        """The cohort that was open at the start has been neither filled nor left."""
        self._lengthen_the_line(0)
        for place, (cohort, slot, level, patient) in enumerate(self.enrolment.unknown_at_start):
            course = self._rest_of(
                patient, place, level, toxicity[level - 1], (further.grade2 or (0,) * level)[level - 1]
            )
            self.enrolment.put(self.all, np.full(count, cohort), slot, course)
        self.if_waiting = self.enrolment.last_outcome(self.all)

    def _lengthen_the_line(self, more: int) -> None:
        if (lacking := int(self.used.max()) + more - len(self._patients.gap)) > 0:
            self._patients = self._patients.longer(lacking + len(self._patients.gap) // 2, self._timing)

    def _rest_of(self, patient: Patient, place: int, level: int, risk: float, grade2_rate: float) -> Course:
        """For one who was treated before the start."""
        line, days = self._patients, patient.follow_up_days
        days = days if days is not None else 0 if patient.dlt is None else self._window
        response_at, responds = 0.0, np.full(len(self.all), bool(patient.response))
        if patient.response is None and line.response is not None:
            response_at, responds = max(self._window - days, _SOON), line.response[place] < self._risks.response[level]
        if patient.dlt is not None:
            return Course(-days, 0, patient.dlt, bool(patient.grade2), response_at, responds)
        # The share of DLTs that would have appeared by now, and so the risk that is left.
        passed = min(days / self._window, 1) ** (1 / self._power)
        left = np.float64(risk * (1 - passed) / max(1 - risk * passed, 1e-300))
        has_dlt, onset = line.tolerance[place] < left, passed + (1 - passed) * line.onset[place]
        known_at = np.maximum(self._window * np.where(has_dlt, onset**self._power, 1) - days, _SOON)
        has_grade2 = (
            line.tolerance[place] < left + (1 - left) * grade2_rate if patient.grade2 is None else patient.grade2
        )
        return Course(-days, known_at, has_dlt, has_grade2, response_at, responds)

    def fill_the_open_cohort(self, rows: Ints, sizes: Ints) -> None:
        enrolment, level = self.enrolment, self._known.current
        if self._known.exposure[level - 1].watched == 1:
            # A simulation has no dates, so the wait is taken to be over once the sentinel's outcome is known.
            followed = next((days or 0 for at, days in self._known.pending if at == level), np.inf)
            self.now[rows] = np.maximum(self.now[rows], (sentinel.DAYS.of(self._rules.protocol) or 0) - followed)
        cohort, slot = enrolment.first_place
        self._treat(rows, np.full(len(rows), cohort), slot, np.full(len(rows), level), sizes, np.zeros(len(rows)))
        enrolment.note_joiners(rows, sizes)
        self.if_waiting[rows], self.has_places[rows] = enrolment.last_outcome(rows), False

    def _sentinel_wait(self, rows: Ints, levels: Ints) -> Floats:
        if not (days := sentinel.DAYS.of(self._rules.protocol)):
            return np.zeros(len(rows))
        return np.asarray(self.enrolment.is_untried(rows, levels) * float(days))

    def enrol(self, rows: Ints, levels: Ints, sizes: Ints) -> None:
        """The first patient is treated now, and the others as they arrive."""
        if not len(rows):
            return
        sentinel_wait = self._sentinel_wait(rows, levels)
        cohorts = self.enrolment.add_cohorts(rows, levels, sizes, self.now[rows])
        self.if_waiting[rows] += self._treat(rows, cohorts, 0, levels, sizes, sentinel_wait)
        self.has_places[rows] = False

    def backfill(self, rows: Ints, levels: Ints) -> None:
        sentinel_wait = self._sentinel_wait(rows, levels)
        self._treat(rows, self.enrolment.add_backfill(rows, levels), 0, levels, np.ones_like(rows), sentinel_wait)

    def _treat(
        self, rows: Ints, cohorts: Ints, first_slot: int, levels: Ints, sizes: Ints, sentinel_wait: Floats
    ) -> Floats:
        """The days until all that the trial waits for is known of them."""
        began, span, largest = self.now[rows], np.zeros(len(rows)), int(sizes.max(initial=0))
        self._lengthen_the_line(largest)
        line, risks = self._patients, self._risks
        for slot in range(largest):
            some = np.flatnonzero(slot < sizes)
            trials, level = rows[some], levels[some].astype(np.intp)
            now, at = self.now[trials], self.used[trials] * len(self.all) + trials
            tolerance, known_at = line.tolerance.take(at), now + self._window
            has_dlt, has_grade2 = tolerance < risks.dlt[level], tolerance < risks.grade2_or_dlt[level]
            early = np.flatnonzero(has_dlt)
            known_at[early] = now[early] + self._window * line.onset.take(at[early]) ** self._power
            responds = line.response is not None and line.response.take(at) < risks.response[level]
            course = Course(now, known_at, has_dlt, has_grade2, now + self._window, responds)
            self.enrolment.put(trials, cohorts[some], first_slot + slot, course)
            awaited = course.response_at if self._rules.design.uses_responses else known_at
            span[some] = np.maximum(span[some], awaited - began[some])
            self.used[trials] += 1
            self.last_treated_at[trials] = now
            self.now[trials] += np.maximum(line.gap.take(at), sentinel_wait[some] * (slot == 0))
        return span
