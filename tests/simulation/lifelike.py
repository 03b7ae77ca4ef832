"""Trials with grades, responses and backfill, run one patient at a time through the live fold."""

from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np
import pytest

from app.core.amendment import Amendment
from app.core.backfill import backfill_places
from app.core.cohorts import Cohort
from app.core.deviations import Plan
from app.core.position import Position
from app.core.subjects import Subject
from app.simulation.arms import Arm, Past, Start
from app.simulation.patients import Patients
from app.simulation.rates import FurtherRates
from app.simulation.request import SimulationRequest, Timing
from app.simulation.runner import run_study
from app.simulation.study import TrialSource, plan_study
from app.simulation.timeline import simulate_timeline
from app.trial.history import Entry, History

TOXICITY, RESPONSE, GRADE2 = np.array([0.2, 0.25, 0.35, 0.5]), (0.4, 0.3, 0.5, 0.6), (0.3, 0.4, 0.5, 0.5)
WINDOW, GAP, FOLLOWED = 28, 6.1, 7
_MARKS = {
    "N": {"outcome": "no_dlt", "response": False},
    "G": {"outcome": "no_dlt", "response": False, "worst_grade": 2},
    "E": {"outcome": "no_dlt", "response": True},
    "T": {"outcome": "dlt", "response": False},
    "B": {"outcome": "dlt", "response": True},
    "?": {"outcome": "dlt", "follow_up_days": FOLLOWED},
    "P": {"outcome": "pending", "follow_up_days": FOLLOWED},
    "R": {"outcome": "pending", "follow_up_days": FOLLOWED, "response": True},
}


def cohorts_of(text):
    """As in `1NGE b1P 2T?R`: P is pending, R a pending responder, and ? a DLT whose response is not known."""
    ids = count()
    return [
        Cohort(
            dose_level=int(word.lstrip("b")[0]),
            backfill=word.startswith("b"),
            subjects=[Subject(id=f"S{next(ids)}", **_MARKS[mark]) for mark in word.lstrip("b")[1:]],
        )
        for word in text.split()
    ]


def past_of(protocol, past, endings=frozenset()):
    if isinstance(past, str):
        past = History([Amendment(protocol=protocol)], [Entry(cohort, 0) for cohort in cohorts_of(past)])
    return Past.of(
        past, Plan.at(replace(past.position, earlier_endings=endings | past.position.earlier_endings)), endings
    )


def running(protocol, past, scenario, endings=frozenset(), **fields):
    request = SimulationRequest(trial_id="T", from_current_data=True, scenarios=[scenario], seed=1, **fields)
    source = TrialSource(revision=1, protocol=protocol, past=past_of(protocol, past, endings))
    return run_study(plan_study(request, source)).results[0]


class Patient(NamedTuple):
    treated_at: float
    known_at: float
    has_dlt: bool
    has_grade2: bool
    response_at: float
    responds: bool

    def at(self, now):
        response = {"response": bool(self.responds)} if self.response_at <= now else {}
        if self.known_at > now:
            return {"outcome": "pending", "follow_up_days": now - self.treated_at, **response}
        return {"outcome": "dlt" if self.has_dlt else "no_dlt", "worst_grade": 2 * int(self.has_grade2), **response}


def _from_the_past(subject, level, line, reads_responses):
    is_pending, p, left = subject.outcome == "pending", TOXICITY[level - 1], WINDOW - FOLLOWED
    u, v, w = next(line) if is_pending or (reads_responses and subject.response is None) else (0, 0, 0)
    response = (left, w < RESPONSE[level - 1]) if subject.response is None else (0, subject.response)
    if not is_pending:
        return Patient(-FOLLOWED, 0, subject.outcome == "dlt", subject.worst_grade == 2, *response)
    p = p * left / (WINDOW - p * FOLLOWED)
    return Patient(-FOLLOWED, left * (v if u < p else 1), u < p, u < p + (1 - p) * GRADE2[level - 1], *response)


def _one_trial(protocol, past, line):
    """A decision at every outcome. Patients come at regular gaps; only a design that backfills turns any away."""
    rules, now, arrival, kept = Position.start(protocol).rules, 0.0, 0.0, frozenset()
    groups = [
        (c.dose_level, c.backfill, [_from_the_past(s, c.dose_level, line, rules.reads_responses) for s in c.subjects])
        for c in cohorts_of(past)
    ]

    def position_at(time):
        listed = ([{"id": str(i), **each.at(time)} for i, each in enumerate(patients)] for *_, patients in groups)
        reports = (Cohort(dose_level=g[0], backfill=g[1], subjects=s) for g, s in zip(groups, listed, strict=True))
        position = Position.of(protocol, reports)
        return replace(position, earlier_endings=position.earlier_endings | kept)

    while (position := position_at(now)).status in ("enrolling", "waiting"):
        kept = position.endings & {"enough_at_dose", "design_complete"} if rules.backfill else kept
        places = backfill_places(position)
        if arrival <= now and (level := position.next_dose or (places and places[0].dose_level)):
            groups.append((level, bool(places), []))
            for index in range(position.next_cohort_size or 1):
                (u, v, w), p, now = next(line), TOXICITY[level - 1], now + GAP * bool(index)
                has_grade2, responds = u < p + (1 - p) * GRADE2[level - 1], w < RESPONSE[level - 1]
                groups[-1][2].append(
                    Patient(now, now + WINDOW * (v if u < p else 1), u < p, has_grade2, now + WINDOW, responds)
                )
            arrival = now + GAP
        elif arrival <= now and rules.backfill:
            arrival += GAP
        news = [
            each[field] for *_, patients in groups for each in patients for field in (1, 4)[: 1 + rules.reads_responses]
        ]
        upcoming = [time for time in news if time > now]
        now = min([arrival, *upcoming]) if rules.backfill else arrival if arrival > now else min(upcoming)
    final = position_at(np.inf)
    responses = [dose.responses for dose in final.further]
    return [
        position.mtd or 0,
        position.obd or 0,
        final.enrolled - final.counted,
        *responses,
        *final.patients,
        *final.dlts,
    ]


def assert_goes_as_it_would_live(protocol, past, trials=8):
    """Gives the engine's totals."""
    start = Start.of(Arm(label="", protocol=protocol, past=past_of(protocol, past)), with_openings=False)
    random, timing = np.random.default_rng(0), Timing(days_between_patients=GAP, arrivals="regular")
    tolerance, response = random.random((2, 70, trials), dtype=np.float32)
    patients = Patients.draw(tolerance, random, timing, response)
    lines = zip(tolerance.T, patients.onset.T, response.T, strict=True)
    live = np.array([_one_trial(protocol, past, zip(*line, strict=True)) for line in lines])
    totals = simulate_timeline(start, TOXICITY, patients, timing, FurtherRates(RESPONSE, GRADE2))
    assert totals.count_products.tolist() == (live[:, 7:].T @ live[:, 7:]).tolist()
    assert totals.selection.tolist() == np.bincount(live[:, 0], minlength=5).tolist()
    if start.known.rules.obd_design:
        assert totals.obd_selection.tolist() == np.bincount(live[:, 1], minlength=5).tolist()
    if start.known.rules.backfill:
        assert totals.backfill == pytest.approx([live[:, 2].sum(), live[:, 2] @ live[:, 2]])
    if start.known.rules.reads_responses:
        assert totals.responses[0].tolist() == live[:, 3:7].sum(axis=0).tolist()
    return totals
