"""With backfill, patients keep arriving while a cohort is assessed. Each has a place or is turned away."""

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.backfill import assigned_level, places_by_dose
from app.core.evidence import Evidence
from app.core.limits import MAX_PATIENTS
from app.core.rules import Rules, Ruling
from app.core.safety.rules.max_sample_size import MaxSampleSize
from app.simulation.patients import draw_gaps
from app.simulation.request import Timing
from app.simulation.timed_trials import TimedTrials


class Backfilling:
    """A trial is judged at each arrival, and between arrivals at any outcome that could end enrolment."""

    def __init__(self, rules: Rules, trials: TimedTrials, random: np.random.Generator, timing: Timing) -> None:
        self._rules, self._trials, self._random, self._timing = rules, trials, random, timing
        self._arrival = trials.now.copy()

    def has_arrival(self, rows: Ints) -> Bools:
        return self._arrival[rows] <= self._trials.now[rows]

    def place(self, live: Ints, waiting: Bools, evidence: Evidence, ruling: Ruling) -> Bools:
        """`backfill_places`, in a batch, for the trials that are waiting with enrolment open. Gives who had a place."""
        rules, trials = self._rules, self._trials
        may = waiting & self.has_arrival(live) & rules.awaits_dlts(evidence) & (evidence.enrolled < MAX_PATIENTS)
        for code in ruling.endings.keys() - {MaxSampleSize.code}:
            may &= ~ruling.endings[code]
        # A cohort with open places waits only if it was closed early, and then the dose is about to come down.
        may &= ~trials.has_places[live] | ruling.endings[MaxSampleSize.code]
        if may.any():
            levels = assigned_level(rules, places_by_dose(rules, evidence)) * may
            may = levels > 0
            trials.backfill(live[may], levels[may])
        return may

    def move_on(self, rows: Ints, now: Floats, was_treated: Bools, is_closed: Bools) -> None:
        """Sets each trial's clock to when it is next judged."""
        trials, enrolment = self._trials, self._trials.enrolment
        self._arrival[rows[was_treated]] = trials.now[rows[was_treated]]
        # Whoever finds no place is turned away, and so is everyone until there is news.
        idle = ~was_treated & (is_closed | (self._arrival[rows] <= now))
        news = enrolment.next_outcome(rows[idle], now[idle])
        self._arrival[rows[idle & is_closed]] = news[is_closed[idle]]
        self._turn_away(rows[idle], news)
        trials.now[rows] = self._arrival[rows]
        if self._rules.can_end_early:
            decisive = 0 if self._rules.design.time_to_event else np.nextafter(enrolment.main_known_at[rows], 0)
            since = np.maximum(np.maximum(now, trials.last_treated_at[rows]), decisive)
            some = since < trials.now[rows]
            trials.now[rows[some]] = np.minimum(trials.now[rows[some]], enrolment.next_outcome(rows[some], since[some]))

    def _turn_away(self, rows: Ints, until: Floats) -> None:
        while (is_early := self._arrival[rows] < until).any():
            rows, until = rows[is_early], until[is_early]
            self._arrival[rows] += draw_gaps(self._random, self._timing, rows.shape)
