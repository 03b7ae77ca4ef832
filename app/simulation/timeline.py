"""Monte Carlo in calendar time: patients arrive, DLTs take time, and decisions are made with outcomes pending."""

import numpy as np

from app.core.arrays import Floats
from app.core.rules import State, is_unfinished, state_after
from app.simulation.arms import Start
from app.simulation.backfilling import Backfilling
from app.simulation.deadline import keep_to_the_deadline
from app.simulation.endings import Endings
from app.simulation.monte_carlo import Totals
from app.simulation.patients import Patients
from app.simulation.rates import NO_RATES, FurtherRates
from app.simulation.request import Timing
from app.simulation.states import OVERRIDES, overrides_in, selected_doses, selected_obds
from app.simulation.timed_trials import TimedTrials


def simulate_timeline(
    start: Start, toxicity: Floats, patients: Patients, timing: Timing, further: FurtherRates = NO_RATES
) -> Totals:
    """A decision is made when a cohort's first patient arrives. While the answer is to wait, only backfill goes on."""
    rules, trials = start.known.rules, TimedTrials(start, toxicity, further, patients, timing)
    enrolment, live, count = trials.enrolment, trials.all, len(trials.all)
    mtd, duration, overrides = np.zeros(count, dtype=np.int16), np.zeros(count), np.zeros(len(OVERRIDES))
    endings = Endings(start, enrolment)
    backfilling = Backfilling(rules, trials, patients.random, timing) if rules.backfill else None
    if start.joiners:
        trials.fill_the_open_cohort(live, np.full(count, start.joiners))
    elif start.plan.dose_level and start.plan.cohort_size:
        trials.enrol(live, np.full(count, start.plan.dose_level), np.full(count, start.plan.cohort_size))
    if backfilling and (start.joiners or start.plan.dose_level):
        backfilling.move_on(live, np.zeros(count), np.ones(count, dtype=bool), np.zeros(count, dtype=bool))
    while len(live):
        keep_to_the_deadline()
        now = trials.now[live]
        evidence, after_toxic_cohort = enrolment.evidence(live, now)
        ruling = rules.judge(evidence, after_toxic_cohort)
        if backfilling:
            endings.keep(live, ruling)
        earlier = endings.earlier(live, now)
        state = state_after(earlier, ruling.state, is_unfinished(evidence))
        going, waiting = state == State.ENROLLING, state == State.WAITING
        ended, is_closed = ~going & ~waiting, earlier != State.ENROLLING
        if start.known.selects_mtd:
            mtd[live] = selected_doses(rules, evidence, state)
        if ended.any():
            duration[live[ended]] = np.minimum(now[ended], enrolment.last_outcome(live[ended]))
        if backfilling:
            going &= backfilling.has_arrival(live)
            treated = going | backfilling.place(live, waiting & ~is_closed, evidence, ruling)
        else:
            trials.now[live[waiting]] = enrolment.next_outcome(live[waiting], now[waiting])
        overrides += (overrides_in(evidence, ruling) & (going | ended)).sum(axis=1)
        if (joining := going & trials.has_places[live] & (ruling.next_dose >= evidence.current)).any():
            room = rules.protocol.max_sample_size - rules.counted(evidence)[joining]
            trials.fill_the_open_cohort(live[joining], np.minimum(room, enrolment.places))
            going &= ~joining
        trials.enrol(live[going], ruling.next_dose[going], ruling.next_cohort_size[going])
        live = live[~ended]
        if backfilling:
            backfilling.move_on(live, now[~ended], treated[~ended], is_closed[~ended])

    final, _ = enrolment.evidence(trials.all, np.full(count, np.inf))
    totals = Totals.of_trials(final, mtd, selected_obds(rules, final, mtd), overrides)
    totals.durations = np.array([duration.sum(), duration @ duration, np.maximum(trials.if_waiting, duration).sum()])
    return totals
