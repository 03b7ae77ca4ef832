"""Who was treated when in many simulated trials, and so what each knows at a given time."""

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.evidence import Evidence
from app.core.rules import state_left_by
from app.core.safety.catalogue import LASTING_ENDINGS
from app.core.safety.rules.coherence import is_toxic_cohort
from app.simulation.arms import Start


class Enrolment:
    """A live trial is folded again from its first cohort whenever an outcome comes in. This does so in batches.

    Cohorts before the first with a pending patient can no longer change, and are kept only as a position.
    """

    def __init__(self, start: Start, trials: int) -> None:
        self._known, self._settled, self._rules = start.known, start.settled, start.known.rules
        protocol, past = self._rules.protocol, start.unsettled
        slots = max(protocol.cohort_size, start.plan.cohort_size or 0, *(cohort.tally.treated for cohort in past))
        self.places = start.joiners or (start.known.vacancy.places if start.known.vacancy else 0)
        """Of the last main cohort. They are filled if the trial goes on at its dose."""
        last_main = max((index for index, cohort in enumerate(past) if not cohort.backfill), default=0)
        self.first_place = (last_main, past[last_main].tally.counting if self.places else 0)
        """Its cohort and slot."""
        shape = (trials, len(past) + 1, max(slots, self.first_place[1] + self.places))
        self._cohorts = np.full(trials, len(past))
        self._level, self._is_backfill = np.zeros(shape[:2], dtype=np.int16), np.zeros(shape[:2], dtype=bool)
        # An empty slot's times are NaN, which is neither before nor after any time.
        self._treated_at, self._known_at = np.full(shape, np.nan), np.full(shape, np.nan)
        self._has_dlt = np.zeros(shape, dtype=bool)
        self._checked = np.zeros(trials, dtype=int)
        """How many cohorts have been asked whether the trial ended with them."""
        self._ending = np.full(trials, state_left_by(self._known.lasting_endings))
        self._starts_group = np.zeros(shape[:2], dtype=bool)
        """A main cohort that is no replacement."""
        self._first_new, position = len(past), start.settled
        self.pending_at_start: list[tuple[int, int, int, float]] = []
        """Each pending patient's cohort, slot, level and days of follow-up."""
        for index, cohort in enumerate(past):
            tally = cohort.tally
            size = tally.counting + start.joiners * (index == last_main)
            completes = position.recent.is_completed_by(position.rules, cohort.dose_level, size)
            self._starts_group[:, index] = bool(size) and not (cohort.backfill or completes)
            position = position.after(cohort)
            self._level[:, index], self._is_backfill[:, index] = cohort.dose_level, cohort.backfill
            self._known_at[:, index, : tally.evaluable], self._has_dlt[:, index, : tally.dlts] = 0, True
            days = [subject.follow_up_days or 0 for subject in cohort.subjects or () if subject.outcome == "pending"]
            self.pending_at_start += [
                (index, slot, cohort.dose_level, d) for slot, d in enumerate(days, tally.evaluable)
            ]
        self._current = np.full(trials, self._known.current, dtype=np.int16)

    def add_cohorts(self, rows: Ints, levels: Ints, sizes: Ints) -> Ints:
        """Their indexes."""
        cohorts = self._cohorts[rows]
        if cohorts.max(initial=0) == self._level.shape[1]:
            more = ((0, 0), (0, 2), (0, 0))
            self._level, self._is_backfill = np.pad(self._level, more[:2]), np.pad(self._is_backfill, more[:2])
            self._treated_at = np.pad(self._treated_at, more, constant_values=np.nan)
            self._known_at = np.pad(self._known_at, more, constant_values=np.nan)
            self._has_dlt, self._starts_group = np.pad(self._has_dlt, more), np.pad(self._starts_group, more[:2])
        self._level[rows, cohorts] = self._current[rows] = levels
        self._starts_group[rows, cohorts] = True
        if self._known.recent.latest.places > 0:
            # Simulated cohorts are full, so only the first can complete another.
            for index in np.flatnonzero(cohorts == self._first_new):
                completes = self._known.recent.is_completed_by(self._rules, int(levels[index]), int(sizes[index]))
                self._starts_group[rows[index], self._first_new] = not completes
        self._cohorts[rows] += 1
        return cohorts

    def is_untried(self, rows: Ints, levels: Ints) -> Bools:
        was_given = np.array([exposure.watched > 0 for exposure in self._known.exposure])
        return np.asarray(~was_given[levels - 1] & ~(self._level[rows] == levels[:, None]).any(axis=1))

    def put(
        self, rows: Ints, cohorts: Ints, slot: int, treated_at: Floats | float, known_at: Floats, has_dlt: Bools
    ) -> None:
        at = rows, cohorts, slot
        self._treated_at[at], self._known_at[at], self._has_dlt[at] = treated_at, known_at, has_dlt

    def next_outcome(self, rows: Ints, now: Floats) -> Floats:
        times = self._known_at[rows]
        return np.asarray(np.where(times > now[:, None, None], times, np.inf).min(axis=(1, 2), initial=np.inf))

    def last_outcome(self, rows: Ints) -> Floats:
        return np.asarray(np.nan_to_num(self._known_at[rows]).max(axis=(1, 2), initial=0))

    def evidence(self, rows: Ints, now: Floats, cohorts: Ints | None = None) -> tuple[Evidence, Bools]:
        """With whether the latest cohort was toxic. `cohorts` limits each trial to its first so many."""
        order = np.arange(self._level.shape[1])
        times, level = self._known_at[rows], self._level[rows]
        if cohorts is not None:
            times[order >= cohorts[:, None]] = np.nan
        is_known, is_pending = times <= now[:, None, None], times > now[:, None, None]
        evaluable, dlts, pending = (mask.sum(axis=2) for mask in (is_known, is_known & self._has_dlt[rows], is_pending))

        totals, highest_open = [], np.full(len(rows), self._known.highest_open)
        for dose, before in enumerate(zip(self._settled.patients, self._settled.dlts, strict=True), start=1):
            here = (level == dose) & (evaluable + pending > 0)
            so_far = [
                np.cumsum(counts * here, axis=1) + base
                for counts, base in zip((evaluable, dlts, pending), (*before, 0), strict=True)
            ]
            trials = np.nonzero(here)[0]
            after_each = self._rules.highest_open_after(
                highest_open[trials], dose, *(counts[here] for counts in so_far)
            )
            np.minimum.at(highest_open, trials, after_each)
            totals.append([counts[:, -1] for counts in so_far[:2]])
        patients_by_dose, dlts_by_dose = np.array(totals).transpose(1, 2, 0)

        is_main = ~self._is_backfill[rows]
        current = self._current[rows]
        if cohorts is not None:
            last_main = np.where(is_main & (evaluable > 0), order, -1).max(axis=1)
            current = np.where(last_main >= 0, level[np.arange(len(rows)), last_main], self._settled.current)
        evidence = Evidence(
            patients_by_dose, dlts_by_dose, current, highest_open, *self._follow_up(rows, now, is_pending)
        )
        return evidence, self._after_toxic_cohort(evaluable, dlts, is_main, self._starts_group[rows])

    def _follow_up(self, rows: Ints, now: Floats, is_pending: Bools) -> tuple[Ints, Floats] | tuple[None, None]:
        trial, cohort, slot = np.nonzero(is_pending)
        if not len(trial):
            return None, None
        place = np.arange(len(trial)) - np.searchsorted(trial, trial)
        levels = np.zeros((len(rows), place.max() + 1), dtype=np.int16)
        shares, days = np.zeros(levels.shape), now[trial] - self._treated_at[rows[trial], cohort, slot]
        levels[trial, place] = self._level[rows[trial], cohort]
        shares[trial, place] = np.minimum(days / (self._rules.protocol.dlt_window_days or np.inf), 1)
        return levels, shares

    def _after_toxic_cohort(self, evaluable: Ints, dlts: Ints, is_main: Bools, starts_group: Bools) -> Bools:
        """`RecentCohorts.any_is_toxic`, in a batch. An index of -1 stands for the settled cohorts."""
        order, settled = np.arange(evaluable.shape[1]), self._settled.recent

        def last(mask: Bools) -> Ints:
            return np.asarray(np.where(mask, order, -1).max(axis=1))

        latest = last(is_main & (evaluable > 0))
        first = last(starts_group & (order <= latest[:, None]))
        members = is_main & (order >= first[:, None])
        patients = (evaluable * members).sum(axis=1) + (first < 0) * settled.latest.evaluable
        toxicities = (dlts * members).sum(axis=1) + (first < 0) * settled.latest.dlts
        is_toxic = is_toxic_cohort(self._rules, np.maximum(patients, 1), toxicities)
        toxic_main = np.where(latest < 0, settled.toxic_main is not None, is_toxic)

        cleared = last(starts_group & (evaluable > 0))
        backfill = ~is_main & (order > cleared[:, None]) & is_toxic_cohort(self._rules, np.maximum(evaluable, 1), dlts)
        return np.asarray(toxic_main | backfill.any(axis=1) | ((cleared < 0) & (settled.toxic_backfill is not None)))

    def earlier_ending(self, rows: Ints, now: Floats) -> Ints:
        """A State for each: whether the trial ended with a cohort before its latest, as now turns out."""
        while self._rules.can_end_early:
            checked = self._checked[rows]
            times = self._known_at[rows, np.minimum(checked, self._level.shape[1] - 1)]
            due = (checked < self._cohorts[rows] - 1) & ~(times > now[:, None]).any(axis=1)
            if not due.any():
                break
            trials = rows[due]
            self._checked[trials] += 1
            endings = self._rules.judge(*self.evidence(trials, now[due], self._checked[trials])).endings
            for code in LASTING_ENDINGS & endings.keys():
                self._ending[trials] = np.maximum(self._ending[trials], endings[code] * state_left_by([code]))
        return np.asarray(self._ending[rows])
