from dataclasses import dataclass

import numpy as np
import pytest

from app.core.amendment import Amendment
from app.core.cohorts import Cohort
from app.core.conformance import example_protocol
from app.core.deviations import Plan
from app.core.position import Position
from app.core.registry import registry
from app.simulation.arms import Arm, Past, Start
from app.simulation.request import Timing
from app.simulation.timeline import Patients, simulate_timeline
from app.trial.history import Entry, History
from tests.core.support import cohorts, faults
from tests.simulation.support import assert_agrees, run
from tests.support.client import study

TOXICITY, WINDOW = np.array([0.2, 0.3, 0.5, 0.6]), 28


@dataclass
class Patient:
    treated_at: float
    known_at: float
    has_dlt: bool

    def at(self, now):
        if self.known_at > now:
            return {"outcome": "pending", "follow_up_days": now - self.treated_at}
        return {"outcome": "dlt" if self.has_dlt else "no_dlt"}


def one_trial_live(protocol, past, tolerance, gap, onset):
    """Reports each cohort as it stands to the live fold, at every decision."""
    line, now, groups = iter(zip(tolerance, gap, onset, strict=True)), 0.0, []
    for cohort in past:
        patients = []
        for subject in cohort.subjects:
            if subject.outcome != "pending":
                patients.append(Patient(-WINDOW, 0, subject.outcome == "dlt"))
                continue
            (u, _, v), days, p = next(line), subject.follow_up_days, TOXICITY[cohort.dose_level - 1]
            has_dlt = u < p * (WINDOW - days) / (WINDOW - p * days)
            patients.append(Patient(-days, (WINDOW - days) * (v if has_dlt else 1), has_dlt))
        groups.append((cohort.dose_level, cohort.backfill, patients))

    def position_at(time):
        listed = ([{"id": str(i), **each.at(time)} for i, each in enumerate(patients)] for *_, patients in groups)
        reports = (Cohort(dose_level=g[0], backfill=g[1], subjects=s) for g, s in zip(groups, listed, strict=True))
        return Position.of(protocol, reports)

    while (position := position_at(now)).status in ("enrolling", "waiting"):
        if position.status == "waiting":
            now = min(each.known_at for *_, patients in groups for each in patients if each.known_at > now)
            continue
        groups.append((position.next_dose, False, []))
        for _ in range(position.next_cohort_size):
            u, wait, v = next(line)
            has_dlt = u < TOXICITY[position.next_dose - 1]
            groups[-1][2].append(Patient(now, now + WINDOW * (v if has_dlt else 1), has_dlt))
            now += wait
    final, last = position_at(np.inf), max(each.known_at for *_, patients in groups for each in patients)
    return [position.mtd or 0, min(now, last), *final.patients, *final.dlts]


@pytest.mark.parametrize("design", ["tite_crm", "tite_boin", "int_crm", "3plus3"])
@pytest.mark.parametrize(
    ("past", "safety"),
    [
        ("", {}),
        ("", {"stop_at_patients": 6, "coherence": True}),
        ("1NNN 2NTP b1PT 2NP", {"stop_at_patients": 8, "coherence": True}),
    ],
)
def test_every_trial_goes_as_it_would_live(design, past, safety):
    protocol = example_protocol(registry().find(design), 4, max_sample_size=17, safety=safety)
    history = History([Amendment(protocol=protocol)], [Entry(cohort, 0) for cohort in cohorts(past)])
    start = Start.of(Arm(label="", protocol=protocol, past=Past.of(history, Plan.at(history.position))))
    random, timing = np.random.default_rng(0), Timing(days_between_patients=6)
    patients = Patients.draw(random.random((17, 40), dtype=np.float32), random, timing)
    lines = zip(patients.tolerance.T, patients.gap.T, patients.onset.T, strict=True)
    live = np.array([one_trial_live(protocol, cohorts(past), *line) for line in lines])
    totals = simulate_timeline(start, TOXICITY, patients, timing)
    assert totals.selection.tolist() == np.bincount(live[:, 0].astype(int), minlength=5).tolist()
    assert totals.count_products.tolist() == (live[:, 2:].T @ live[:, 2:]).tolist()
    assert totals.durations[0] == pytest.approx(live[:, 1].sum())


@pytest.mark.parametrize("base", ["boin", "crm"])
def test_with_slow_accrual_they_agree_with_the_exact_waiting_design(base):
    slow = {"days_between_patients": 30, "arrivals": "regular"}
    timed = run(study(f"tite_{base}", dlt_window_days=WINDOW, timing=slow, max_sample_size=15, trials=8000))
    assert_agrees(timed.results[0], run(study(base, max_sample_size=15)).results[0])


def test_durations_with_no_dlt_are_plain_arithmetic():
    timing = {"days_between_patients": 10, "arrivals": "regular"}
    request = study("tite_crm", "crm", toxicity=[0] * 4, dlt_window_days=WINDOW, timing=timing, trials=5)
    timed, waiting = run(request).results
    assert timed.duration_days == pytest.approx(29 * 10 + WINDOW)
    assert [waiting.duration_days, timed.waiting_duration_days] == pytest.approx([10 * (2 * 10 + WINDOW)] * 2)


def test_late_dlts_fall_in_the_second_half_of_the_window():
    # One patient, who is sure to have a DLT: the trial lasts until it appears. t = 28 u^k has the mean 28 / (k + 1).
    request = study(
        toxicity=[1], cohort_size=1, max_sample_size=1, dlt_window_days=WINDOW, timing={"late_dlt_share": 0.75}
    )
    result = run(request).results[0]
    assert result.duration_days == pytest.approx(WINDOW / 1.5, abs=4 * result.standard_errors.duration_days)


def test_timing_is_implied_recorded_and_checked():
    results = run(study("tite_boin", dlt_window_days=30, trials=10))
    assert (results.request.timing.days_between_patients, results.results[0].method) == (10, "monte_carlo")
    assert list(faults(run, study("tite_boin", dlt_window_days=30, method="exact"))) == ["/method"]
    assert list(faults(run, study("tite_boin"))) == list(faults(run, study(timing={}))) == ["/dlt_window_days"]
