"""What has ended each trial in calendar time, though its latest data may no longer show it."""

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.rules import Ruling, State, state_left_by
from app.core.safety.catalogue import ENDINGS, LASTING_ENDINGS, TOXICITY_ENDINGS
from app.simulation.arms import Start
from app.simulation.enrolment import Enrolment


class Endings:
    def __init__(self, start: Start, enrolment: Enrolment) -> None:
        self._rules, self._enrolment = start.known.rules, enrolment
        self._checked = np.zeros_like(enrolment.cohorts)
        """How many cohorts have been asked whether the trial ended with them."""
        self._state = np.full_like(self._checked, state_left_by(start.known.lasting_endings))
        self._had_backfill = np.full(len(self._state), start.settled.counted < start.settled.enrolled)
        stops = [rule for rule in ENDINGS if rule.is_lasting and rule.is_for_toxicity and rule.is_on(self._rules)]
        self._can_stop = bool(stops)
        self._stops_while_pending = any(self._rules.backfill or not rule.is_the_design_s for rule in stops)

    def keep(self, rows: Ints, ruling: Ruling) -> None:
        """With backfill a decision's ending lasts, whatever the outcomes that come in after it."""
        self._note(rows, ruling, LASTING_ENDINGS - TOXICITY_ENDINGS)

    def _note(self, rows: Ints, ruling: Ruling, codes: frozenset[str], where: Bools | bool = True) -> None:
        for code in codes & ruling.endings.keys():
            self._state[rows] = np.maximum(self._state[rows], (ruling.endings[code] & where) * state_left_by([code]))

    def earlier(self, rows: Ints, now: Floats) -> Ints:
        """A State for each: whether the trial ended with a cohort before its latest, as now turns out."""
        if self._rules.can_end_early:
            self._check_complete_cohorts(rows, now)
        if self._stops_while_pending:
            self._check_the_others(rows, now)
        return np.asarray(self._state[rows])

    def _check_complete_cohorts(self, rows: Ints, now: Floats) -> None:
        enrolment = self._enrolment
        while True:
            checked = self._checked[rows]
            due = (checked < enrolment.cohorts[rows] - 1) & (self._can_stop | ~self._had_backfill[rows])
            due[due] = enrolment.is_complete(rows[due], checked[due], now[due])
            if not due.any():
                return
            rows, now, checked = rows[due], now[due], checked[due]
            self._checked[rows] += 1
            if self._rules.backfill:
                self._had_backfill[rows] |= (
                    enrolment.is_backfill[checked, rows] | enrolment.is_backfill[checked + 1, rows]
                )
            ruling = self._rules.judge(*enrolment.evidence(rows, now, checked + 1))
            self._note(rows, ruling, LASTING_ENDINGS & TOXICITY_ENDINGS)
            # The order of entry does not show which backfill a decision knew of, so only a stop can be inferred.
            self._note(rows, ruling, LASTING_ENDINGS, ~self._had_backfill[rows])

    def _check_the_others(self, rows: Ints, now: Floats) -> None:
        """Some rules stop a trial as soon as no outcome of its pending patients could save it."""
        counts = self._checked[rows] + 1
        while (due := counts < self._enrolment.cohorts[rows]).any():
            rows, now, counts = rows[due], now[due], counts[due]
            ruling = self._rules.judge(*self._enrolment.evidence(rows, now, counts))
            self._note(rows, ruling, LASTING_ENDINGS & TOXICITY_ENDINGS, ruling.state == State.STOPPED)
            counts = counts + 1
