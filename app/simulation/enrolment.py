"""Who was treated when in many simulated trials, and so what each knows at a given time."""

from typing import Any, NamedTuple

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.evidence import Evidence
from app.core.safety.rules import coherence
from app.simulation import top_ups
from app.simulation.arms import Start
from app.simulation.unknowns import Patient, patients_of

# Evaluable patients, DLTs and pending patients are added up together, in this many bits each.
_BITS = 16


class Course(NamedTuple):
    """What happens to one patient in each trial, and when."""

    treated_at: Floats | float
    known_at: Floats | float
    has_dlt: Bools | bool
    has_grade2: Bools | bool
    """It counts once they are known to have no DLT."""
    response_at: Floats | float
    responds: Bools | bool


class Enrolment:
    """A live trial is folded again from its first cohort whenever an outcome comes in. This does so in batches.

    Cohorts before the first with an unknown can no longer change, and are kept only as a position. Arrays are
    (cohorts, trials) or (cohorts, slots, trials). Each backfilled patient is a cohort.
    `rows` are trials, in rising order.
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
        shape = (len(past) + 1, max(slots, self.first_place[1] + self.places), trials)
        self.cohorts = np.full(trials, len(past))
        self._level = np.zeros(shape[::2], dtype=np.int16)
        self.is_backfill, self._is_below_current, self._starts_group = np.zeros((3, *shape[::2]), dtype=bool)
        """A group is a main cohort that is no replacement, with its replacements."""
        # An empty slot's times are NaN, which is neither before nor after any time.
        self._treated_at, self._known_at, self._response_at = np.full((3, *shape), np.nan)
        self._has_dlt, self._has_grade2, self._responds = np.zeros((3, *shape), dtype=bool)
        self.main_known_at = np.zeros(trials)
        """When the last outcome of a main cohort is known."""
        self._first_new, self._further = len(past), list(start.settled.further)
        self.unknown_at_start: list[tuple[int, int, int, Patient]] = []
        """Each one's cohort, slot and level."""
        self._take_over(start, last_main)
        self._current = np.full(trials, self._known.current, dtype=np.int16)
        level, places = top_ups.short_cohort(self._known)
        self._short = np.repeat([[level], [places]], trials, axis=1)

    def _take_over(self, start: Start, last_main: int) -> None:
        position, everyone = start.settled, np.arange(len(self.cohorts))
        for index, cohort in enumerate(start.unsettled):
            level, size = cohort.dose_level, cohort.tally.counting + start.joiners * (index == last_main)
            completes = position.recent.is_completed_by(position.rules, level, size)
            self._starts_group[index] = bool(size) and not (cohort.backfill or completes)
            self._level[index], self.is_backfill[index] = level, cohort.backfill
            self._is_below_current[index] = cohort.backfill and level < position.backfill_below
            position = position.after(cohort)
            for slot, patient in enumerate(patients_of(cohort, self._known)):
                if patient.is_known:
                    course = Course(np.nan, 0, bool(patient.dlt), bool(patient.grade2), 0, bool(patient.response))
                    self.put(everyone, np.full(len(everyone), index), slot, course)
                else:
                    self.unknown_at_start.append((index, slot, level, patient))
            # Those who are not evaluable have no slot, but their grades and responses count.
            if left := [each for each in cohort.subjects or () if each.outcome == "not_evaluable"]:
                self._further[level - 1] = self._further[level - 1].after(
                    cohort.with_subjects(left), is_below_current=False
                )

    def _open_cohorts(self, rows: Ints, levels: Ints) -> Ints:
        cohorts = self.cohorts[rows]
        if cohorts.max(initial=0) == len(self._level):
            by_cohort = "_level", "is_backfill", "_is_below_current", "_starts_group"
            by_slot = "_treated_at", "_known_at", "_response_at", "_has_dlt", "_has_grade2", "_responds"
            for name in (*by_cohort, *by_slot):
                old = getattr(self, name)
                blank = np.full((len(old) // 2 + 2, *old.shape[1:]), np.nan if old.dtype == float else 0, old.dtype)
                setattr(self, name, np.concatenate([old, blank]))
        self._level[cohorts, rows] = levels
        self.cohorts[rows] += 1
        return cohorts

    def add_cohorts(self, rows: Ints, levels: Ints, sizes: Ints, now: Floats) -> Ints:
        """Their indexes."""
        completes = np.zeros(len(rows), dtype=bool)
        if top_ups.has_top_ups(self._rules):
            before, _ = self.evidence(rows, now)
            completes, self._short[:, rows] = top_ups.after_cohort(
                self._rules, before, self._short[:, rows], levels, sizes
            )
        elif self._known.recent.latest.places > 0:
            # Simulated cohorts are full, so only the first can complete another.
            for index in np.flatnonzero(~self._has_new_main(rows)):
                completes[index] = self._known.recent.is_completed_by(
                    self._rules, int(levels[index]), int(sizes[index])
                )
        cohorts = self._open_cohorts(rows, levels)
        self._current[rows], self._starts_group[cohorts, rows] = levels, ~completes
        return cohorts

    def _has_new_main(self, rows: Ints) -> Bools:
        new = slice(self._first_new, None), rows
        return np.asarray(((self._level[new] > 0) & ~self.is_backfill[new]).any(axis=0))

    def add_backfill(self, rows: Ints, levels: Ints) -> Ints:
        cohorts = self._open_cohorts(rows, levels)
        self.is_backfill[cohorts, rows] = self._is_below_current[cohorts, rows] = True
        return cohorts

    def note_joiners(self, rows: Ints, sizes: Ints) -> None:
        """They take the open cohort's places."""
        places = np.maximum(self._short[1, rows] - sizes, 0)
        self._short[:, rows] = self._short[0, rows] * (places > 0), places

    def is_untried(self, rows: Ints, levels: Ints) -> Bools:
        was_given = np.array([exposure.watched > 0 for exposure in self._known.exposure])
        return np.asarray(~was_given[levels - 1] & ~(self._level[:, rows] == levels).any(axis=0))

    def put(self, rows: Ints, cohorts: Ints, slot: int, course: Course) -> None:
        at = (cohorts * self._known_at.shape[1] + slot) * len(self.cohorts) + rows
        arrays = self._treated_at, self._known_at, self._has_dlt, self._has_grade2, self._response_at, self._responds
        for array, values in zip(arrays if self._rules.has_further_counts else arrays[:3], course, strict=False):
            array.reshape(-1)[at] = values
        if self._rules.backfill:
            waited_for = np.where(self._is_below_current[cohorts, rows], 0, course.known_at)
            self.main_known_at[rows] = np.maximum(self.main_known_at[rows], waited_for)

    def _of(self, by_cohort: Any, rows: Ints) -> Any:
        """These trials' part of an array, up to the last cohort that any of them has."""
        part = by_cohort[: max(self.cohorts[rows].max(initial=0), 1)]
        return part if len(rows) == len(self.cohorts) else part.take(rows, axis=-1, mode="wrap")

    def next_outcome(self, rows: Ints, now: Floats) -> Floats:
        """Or response, if the rules read them."""
        news = (self._known_at, self._response_at)[: 1 + self._rules.reads_responses]
        soonest = np.full(len(rows), np.inf)
        for times in (self._of(each, rows) for each in news):
            later = np.flatnonzero(times > now)
            np.minimum.at(soonest, later % max(len(rows), 1), times.take(later))
        return soonest

    def _awaited(self) -> tuple[Floats, ...]:
        return (self._known_at, self._response_at)[: 1 + self._rules.design.uses_responses]

    def last_outcome(self, rows: Ints) -> Floats:
        """Or response, if the trial waits for them."""
        latest = [np.fmax.reduce(self._of(times, rows), axis=(0, 1), initial=0) for times in self._awaited()]
        return np.asarray(np.max(latest, axis=0))

    def is_complete(self, rows: Ints, cohorts: Ints, now: Floats) -> Bools:
        """Whether all that the trial waits for is known of each one's cohort with this index."""
        at = np.minimum(cohorts, len(self._level) - 1), slice(None), rows
        return np.asarray(~np.any([(times[at] > now[:, None]).any(axis=1) for times in self._awaited()], axis=0))

    def evidence(self, rows: Ints, now: Floats, cohorts: Ints | None = None) -> tuple[Evidence, Bools]:
        """With whether the latest cohort was toxic. `cohorts` limits each trial to its first so many."""
        times, level = self._of(self._known_at, rows), self._of(self._level, rows)
        is_main = ~self._of(self.is_backfill, rows)
        order = np.arange(len(level))[:, None]
        if cohorts is not None:
            times = np.where((order < cohorts)[:, None], times, np.nan)
        is_known, is_pending = times <= now, times > now
        has_dlt = is_known & self._of(self._has_dlt, rows)
        evaluable, dlts, pending = (_by_cohort(mask) for mask in (is_known, has_dlt, is_pending))
        cells = level.astype(np.intp) * len(rows) + np.arange(len(rows))
        patients_by_dose, dlts_by_dose, highest_open = self._fold(level, cells, evaluable, dlts, pending)

        current = self._current[rows]
        if cohorts is not None:
            last_main = np.where(is_main & (evaluable + pending > 0), order, -1).max(axis=0)
            current = np.where(last_main >= 0, level[last_main, np.arange(len(rows))], self._settled.current)
        further = self._patients_further(rows, now, is_known, is_pending, has_dlt)
        if self._rules.backfill:
            further["backfilled"] = (evaluable + pending) * ~is_main
            further["pending_backfill"] = pending * self._of(self._is_below_current, rows)
        by_dose: dict[str, Any] = {name: self._by_dose(name, cells, counts) for name, counts in further.items()}
        if "awaiting_response" in by_dose and not by_dose["awaiting_response"].any():
            del by_dose["awaiting_response"]
        follow_up = self._follow_up(rows, now, is_pending, level)
        evidence = Evidence(patients_by_dose, dlts_by_dose, current, highest_open, *follow_up, **by_dose)
        if not coherence.IS_ON.of(self._rules.protocol):
            return evidence, np.zeros(len(rows), dtype=bool)
        return evidence, self._after_toxic_cohort(evaluable, dlts, is_main, self._of(self._starts_group, rows))

    def _fold(self, level: Ints, cells: Ints, evaluable: Ints, dlts: Ints, pending: Ints) -> tuple[Ints, Ints, Ints]:
        """Patients and DLTs by dose, and the highest open dose, with each cohort's dose judged after that cohort."""
        before = np.array([0, *self._settled.patients]) + (np.array([0, *self._settled.dlts]) << _BITS)
        totals = np.repeat(before, level.shape[1])
        so_far = evaluable + (dlts.astype(np.int64) << _BITS) + (pending.astype(np.int64) << 2 * _BITS)
        for at, counts in zip(cells, so_far, strict=True):
            counts += totals.take(at)
            totals[at] = counts
        highest_open = np.full(level.shape[1], self._known.highest_open)
        counted = np.flatnonzero(evaluable + pending > 0)
        excluded = counted[self._rules.excludes(*_unpacked(so_far.take(counted)))]
        np.minimum.at(highest_open, excluded % level.shape[1], level.take(excluded) - 1)
        patients_by_dose, dlts_by_dose, _ = _unpacked(totals.reshape(len(before), -1)[1:].T)
        return patients_by_dose.astype(np.int32), dlts_by_dose.astype(np.int32), highest_open

    def _patients_further(
        self, rows: Ints, now: Floats, is_known: Bools, is_pending: Bools, has_dlt: Bools
    ) -> dict[str, Ints]:
        """By cohort: the grades and responses that the rules read."""
        found = {}
        if self._rules.reads_grades:
            found["grade2"] = is_known & ~has_dlt & self._of(self._has_grade2, rows)
        if self._rules.reads_responses:
            is_answered = self._of(self._response_at, rows) <= now
            responded = is_answered & self._of(self._responds, rows)
            found |= {"responses": responded & is_known, "responses_with_dlt": responded & has_dlt}
            found["other_responses"] = responded & is_pending
            if self._rules.design.uses_responses:
                found["awaiting_response"] = is_known & ~is_answered
        return {name: _by_cohort(mask) for name, mask in found.items()}

    def _by_dose(self, name: str, cells: Ints, by_cohort: Ints) -> Ints:
        """(trials, doses), with the settled cohorts."""
        doses, some = len(self._further), np.flatnonzero(by_cohort > 0)
        totals = np.bincount(cells.take(some), by_cohort.take(some), (doses + 1) * cells.shape[1])
        settled = np.array([getattr(counts, name) for counts in self._further], dtype=np.int32)
        return (totals.reshape(doses + 1, -1)[1:].astype(np.int32) + settled[:, None]).T

    def _follow_up(
        self, rows: Ints, now: Floats, is_pending: Bools, level: Ints
    ) -> tuple[Ints, Floats] | tuple[None, None]:
        slots, trial = np.divmod(np.flatnonzero(is_pending), len(rows))
        if not len(trial):
            return None, None
        by_trial = np.argsort(trial.astype(np.min_scalar_type(len(rows))), kind="stable")
        trial, (cohort, slot) = trial[by_trial], np.divmod(slots[by_trial], is_pending.shape[1])
        counts = np.bincount(trial)
        place = np.arange(len(trial)) - (np.cumsum(counts) - counts)[trial]
        levels = np.zeros((len(rows), counts.max()), dtype=np.int16, order="F")
        shares, days = np.zeros(levels.shape), now[trial] - self._treated_at[cohort, slot, rows[trial]]
        levels[trial, place] = level[cohort, trial]
        shares[trial, place] = np.minimum(days / (self._rules.protocol.dlt_window_days or np.inf), 1)
        return levels, shares

    def _after_toxic_cohort(self, evaluable: Ints, dlts: Ints, is_main: Bools, starts_group: Bools) -> Bools:
        """`RecentCohorts.any_is_toxic`, in a batch. An index of -1 stands for the settled cohorts."""
        order, settled, rules = np.arange(len(evaluable))[:, None], self._settled.recent, self._rules

        def last(mask: Bools) -> Ints:
            return np.asarray(np.where(mask, order, -1).max(axis=0))

        latest = last(is_main & (evaluable > 0))
        first = last(starts_group & (order <= latest))
        members = is_main & (order >= first)
        patients = (evaluable * members).sum(axis=0) + (first < 0) * settled.latest.evaluable
        toxicities = (dlts * members).sum(axis=0) + (first < 0) * settled.latest.dlts
        is_toxic = coherence.is_toxic_cohort(rules, np.maximum(patients, 1), toxicities)
        toxic_main = np.where(latest < 0, settled.toxic_main is not None, is_toxic)

        cleared = last(starts_group & (evaluable > 0))
        backfill = ~is_main & (order > cleared) & coherence.is_toxic_cohort(rules, np.maximum(evaluable, 1), dlts)
        return np.asarray(toxic_main | backfill.any(axis=0) | ((cleared < 0) & (settled.toxic_backfill is not None)))


def _by_cohort(by_slot: Bools) -> Ints:
    return np.asarray(by_slot.view(np.int8).sum(axis=1, dtype=np.int16))


def _unpacked(counts: Ints) -> tuple[Ints, Ints, Ints]:
    mask = (1 << _BITS) - 1
    return counts & mask, (counts >> _BITS) & mask, counts >> 2 * _BITS
