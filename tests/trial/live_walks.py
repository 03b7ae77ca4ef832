"""Simulated trials, each walked again through the live fold."""

from dataclasses import replace

import numpy as np
import pytest

from app.core.cohorts import Cohort
from app.core.deviations import Plan
from app.core.subjects import Subject
from app.simulation.arms import Arm, Past, Start
from app.simulation.exact import walk
from app.simulation.graph import Graph
from app.simulation.monte_carlo import simulate_block
from app.simulation.request import SimulationRequest, Timing
from app.simulation.runner import run_study
from app.simulation.study import TrialSource, plan_study
from app.simulation.timeline import Patients, simulate_timeline
from app.trial.history import Entry, History

TRIALS = 3


def _pending(history):
    """Each pending subject's cohort number, level and subject, in the simulators' order."""
    return [
        (number, cohort.dose_level, subject)
        for number, cohort in history.cohorts().items()
        for subject in cohort.subjects or ()
        if subject.outcome == "pending"
    ]


def _with_subjects(history, changed):
    def entry_now(entry):
        subjects = entry.cohort.subjects and tuple(
            changed.get(each.id, each).model_copy(update={"worst_grade": each.worst_grade})
            for each in entry.cohort.subjects
        )
        return replace(entry, cohort=entry.cohort.model_copy(update={"subjects": subjects}))

    return History(history.versions, map(entry_now, history.entries))


def _with_its_places_taken(history, position, plan):
    """The open cohort gains the patients that the plan asks for. Also gives their ids."""
    plan = plan if plan.dose_level else Plan.at(position)
    if not (position.open_places and plan.dose_level == position.current):
        return history, []
    names, number = [f"joiner-{index}" for index in range(plan.cohort_size)], history.current_cohort
    entry, history = history.entries[number - 1], history.copy()
    joiners = [Subject(id=name, outcome="pending", follow_up_days=0) for name in names]
    cohort = entry.cohort.with_subjects([*entry.cohort.subjects, *joiners])
    opening = entry.opening.after(entry.cohort, cohort, history.protocol.dose(plan.dose_level), plan)
    history.replace(number, replace(entry, cohort=cohort, opening=opening))
    return history, names


def _final(subject_id, has_dlt):
    return Subject(id=subject_id, outcome="dlt" if has_dlt else "no_dlt")


def _ending(position):
    return [position.mtd or 0, *position.patients, *position.dlts]


def untimed(history, plan, toxicity, tolerance):
    line, risk = iter(tolerance), toxicity.astype(np.float32)
    history, joiners = _with_its_places_taken(history, history.position, plan)
    history = _with_subjects(history, {s.id: _final(s.id, next(line) < risk[d - 1]) for _, d, s in _pending(history)})
    position = history.position
    if joiners or not (plan.dose_level and position.status == "enrolling" and plan.dose_level <= position.highest_open):
        plan = Plan.at(position)
    while plan.dose_level:
        dlts = sum(int(next(line) < risk[plan.dose_level - 1]) for _ in range(plan.cohort_size))
        position = position.after(Cohort(dose_level=plan.dose_level, patients=plan.cohort_size, dlts=dlts))
        plan = Plan.at(position)
    return _ending(position)


def timed(history, plan, toxicity, tolerance, gap, onset):
    line, window, now = iter(zip(tolerance, gap, onset, strict=True)), history.protocol.dlt_window_days, 0.0
    history, followed = history.copy(), {}
    for _, level, subject in _pending(history):
        (u, _, v), days, p = next(line), subject.follow_up_days, toxicity[level - 1]
        has_dlt = u < p * (window - days) / (window - p * days)
        followed[subject.id] = (-days, (window - days) * (v if has_dlt else 1), has_dlt)

    def position_at(time):
        def seen(name, treated_at, known_at, has_dlt):
            is_pending = known_at > time
            return (
                Subject(id=name, outcome="pending", follow_up_days=time - treated_at)
                if is_pending
                else _final(name, has_dlt)
            )

        return _with_subjects(history, {name: seen(name, *times) for name, times in followed.items()}).position

    position = history.position
    plan = Plan.at(position) if position.open_places and not plan.dose_level else plan
    while True:
        if plan.dose_level:
            history, joiners = _with_its_places_taken(history, position, plan)
            names = joiners or [f"new-{len(followed) + index}" for index in range(plan.cohort_size)]
            for name in names:
                u, wait, v = next(line)
                has_dlt = u < np.float32(toxicity[plan.dose_level - 1])
                followed[name], now = (now, now + window * (v if has_dlt else 1), has_dlt), now + wait
            cohort = Cohort(dose_level=plan.dose_level, subjects=[_final(name, False) for name in names])
            history.entries += [] if joiners else [Entry(cohort, history.version)]
        plan = Plan.at(position := position_at(now))
        if position.status == "waiting":
            now = min(known_at for _, known_at, _ in followed.values() if known_at > now)
        elif position.status != "enrolling":
            return [position.mtd or 0, *_ending(position_at(np.inf))[1:]]


def _assert_same(totals, live):
    live = np.array(live)
    assert totals.selection.tolist() == np.bincount(live[:, 0], minlength=len(totals.selection)).tolist()
    assert totals.count_products.tolist() == (live[:, 1:].T @ live[:, 1:]).tolist()


def _with_certain_outcomes(history, plan, toxicity, response):
    """The MTD, the OBD and the counts, where every rate is 0 or 1."""
    history, joiners = _with_its_places_taken(history, history.position, plan)

    def final(subject, level):
        outcome = ("no_dlt", "dlt")[toxicity[level - 1]] if subject.outcome == "pending" else subject.outcome
        responds = bool(response[level - 1]) if subject.response is None else subject.response
        return subject.model_copy(update={"outcome": outcome, "response": responds})

    everyone = ((each, cohort.dose_level) for cohort in history.cohorts().values() for each in cohort.subjects)
    position = _with_subjects(history, {each.id: final(each, level) for each, level in everyone}).position
    if joiners or not (plan.dose_level and position.status == "enrolling" and plan.dose_level <= position.highest_open):
        plan = Plan.at(position)
    while level := plan.dose_level:
        dlts, responses = (plan.cohort_size * rates[level - 1] for rates in (toxicity, response))
        position = position.after(Cohort(dose_level=level, patients=plan.cohort_size, dlts=dlts, responses=responses))
        plan = Plan.at(position)
    return position.obd or 0, *_ending(position)


def _assert_responses_are_simulated_alike(history, plan, seed):
    levels, position = range(len(history.protocol.doses)), history.position
    toxicity, response = [int(each > seed % 6) for each in levels], [int(each >= seed % 4) for each in levels]
    scenario = {"toxicity": toxicity, "response": response}
    request = SimulationRequest(trial_id="T", from_current_data=True, scenarios=[scenario], trials=2, seed=1)
    past = Past.of(history, plan)
    if not position.rules.backfill and past.opening_count > 64:
        return
    (result,) = run_study(plan_study(request, TrialSource(revision=1, protocol=history.protocol, past=past))).results
    if position.rules.backfill:
        # Arrivals are left to chance here. tests/simulation follows whole trials with backfill.
        assert all(np.array(result.patients) >= np.add(position.patients, position.evidence.pending[0]))
        assert result.patients[position.highest_open :] == pytest.approx(
            np.add(position.patients, position.evidence.pending[0])[position.highest_open :]
        )
        return
    obd, mtd = np.argmax([result.no_obd, *result.obd_selection]), np.argmax([result.no_selection, *result.selection])
    assert (obd, mtd, *result.patients, *result.dlts) == _with_certain_outcomes(history, plan, toxicity, response)


def assert_the_simulators_agree(history, plan, seed):
    if history.position.rules.reads_responses:
        _assert_responses_are_simulated_alike(history, plan, seed)
        return
    protocol, random = history.protocol, np.random.default_rng(seed)
    toxicity = np.linspace(0.15, 0.6, len(protocol.doses))
    arm = Arm(label="", protocol=protocol, past=Past.of(history, plan))
    line = protocol.max_sample_size + len(history.position.pending)
    timing = Timing(days_between_patients=6)
    patients = Patients.draw(random.random((line, TRIALS), dtype=np.float32), random, timing)

    lines = zip(patients.tolerance.T, patients.gap.T, patients.onset.T, strict=True)
    totals = simulate_timeline(Start.of(arm, with_openings=False), toxicity, patients, timing)
    _assert_same(totals, [timed(history, plan, toxicity, *each) for each in lines])
    if history.position.rules.design.time_to_event or arm.past.opening_count > 16:
        return
    start = Start.of(arm)
    totals = simulate_block(Graph(start.known.rules, start), toxicity, patients.tolerance)
    _assert_same(totals, [untimed(history, plan, toxicity, each) for each in patients.tolerance.T])
    if protocol.max_sample_size - history.position.enrolled <= 6:
        # With risks of 0 and 1 the exact engine has one path.
        certain = (np.arange(len(protocol.doses)) >= seed % len(protocol.doses)).astype(float)
        expected = walk(start.known.rules, start, 10**6).expectations(certain[None])
        mtd, *totals = untimed(history, plan, certain, np.full(line, 0.5))
        assert (expected.selection[0].argmax(), expected.counts[0].round().tolist()) == (mtd, totals)
