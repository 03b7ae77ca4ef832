"""A simulation from a running trial first fills its open cohort."""

import numpy as np
import pytest

from app.core.conformance import example_protocol
from app.core.deviations import Plan
from app.core.registry import registry
from app.simulation.arms import Arm, Past, Start
from app.simulation.exact import walk
from app.simulation.graph import Graph
from app.simulation.monte_carlo import simulate_block
from app.simulation.request import Timing
from app.simulation.timeline import Patients, simulate_timeline
from app.trial.ledger import Ledger
from tests.core.support import cohorts, protocol
from tests.trial.live_walks import assert_the_simulators_agree


def running(rules, text):
    """Its last main cohort is open."""
    ledger, _ = Ledger.register(None, rules)
    ledger.decide()
    listed = cohorts(text)
    for cohort in listed:
        ledger.report(cohort, stays_open=cohort is [each for each in listed if not each.backfill][-1])
        ledger.decide()
    assert ledger.position.vacancy
    return ledger


def start_of(ledger, **options):
    arm = Arm(label="", protocol=ledger.history.protocol, past=Past.of(ledger.history, ledger.plan))
    return Start.of(arm, **options)


def test_the_exact_figures_are_those_of_the_full_cohort():
    # With 1 DLT in 3 at 20 mg BOIN stays, and with more it goes down.
    start = start_of(running(protocol(max_sample_size=9), "1NNN 2T"))
    expected = walk(start.known.rules, start, 10**6).expectations(np.array([[0.1, 0.3, 0.5, 0.6, 0.7]]))
    assert expected.counts[0, :5] == pytest.approx([3 + 3 * 0.51, 3 + 3 * 0.49, 0, 0, 0])


def test_no_engine_judges_a_dose_on_part_of_the_cohort():
    # Pr(above 0.3) is 0.973 after 2 DLTs in 2, but 0.916 after 2 in 3: down to 10 mg, and then back to 20 mg.
    rules = protocol(max_sample_size=12, dlt_window_days=28, safety={"exclusion_min_patients": 2})
    ledger, toxicity = running(rules, "1NNN 2PP"), np.array([0, 0.5, 0.5, 0.5, 0.5])
    tolerance, timing = np.array([[0.01]] * 2 + [[0.99]] * 12, dtype=np.float32), Timing(days_between_patients=1)
    patients = Patients.draw(tolerance, np.random.default_rng(0), timing)
    timed = simulate_timeline(start_of(ledger, with_openings=False), toxicity, patients, timing)
    untimed = simulate_block(Graph(ledger.position.rules, start_of(ledger)), toxicity, tolerance)
    assert timed.counts.tolist() == untimed.counts.tolist() == [6, 6, 0, 0, 0, 0, 2, 0, 0, 0]


@pytest.mark.parametrize(
    ("name", "text", "fields"),
    [
        ("3plus3", "1NNN 2TNN 2NX", {}),
        ("mtpi2", "1NNN 2PP", {}),
        ("boin", "1NNN 2TNN 2T", {"safety": {"stop_at_patients": 4, "exclusion_threshold": 0.85}}),
        ("crm", "1NNN 2NP b1N", {}),
        ("crm", "1PNP 1T", {"safety": {"stop_at_patients": 6}}),
        ("tite_boin", "1NNN 2TP", {}),
    ],
)
def test_each_engine_matches_the_live_decisions(name, text, fields):
    ledger = running(example_protocol(registry().find(name), max_sample_size=12, **fields), text)
    for seed in range(2):
        assert_the_simulators_agree(ledger.history, ledger.plan, seed)


def test_a_trial_on_hold_is_simulated_as_if_it_went_on_filling():
    ledger = running(protocol(max_sample_size=9, dlt_window_days=28), "1NNN 2T")
    assert_the_simulators_agree(ledger.history, Plan(status="waiting", dose_level=None, cohort_size=None), 0)


def duration(start):
    """With no DLT, and a patient a day."""
    timing = Timing(days_between_patients=1, arrivals="regular")
    patients = Patients.draw(np.full((12, 1), 0.5, dtype=np.float32), np.random.default_rng(0), timing)
    return simulate_timeline(start, np.zeros(5), patients, timing).durations[0]


@pytest.mark.parametrize(("sentinel_days", "from_the_start", "from_day_7"), [(None, 60, 29), (10, 78, 32)])
def test_the_sentinel_s_wait_delays_a_timed_trial(sentinel_days, from_the_start, from_day_7):
    # A cohort is dosed on days 0, 1 and 2, or 0, 10 and 11, and is complete 28 days later.
    fields = {"dlt_window_days": 28, "safety": {"sentinel_days": sentinel_days}}
    position = Start.of(Arm(label="", protocol=protocol(max_sample_size=6, **fields)))
    assert (position.plan, duration(position)) == (
        Plan(status="enrolling", dose_level=1, cohort_size=3),
        from_the_start,
    )
    assert duration(start_of(running(protocol(max_sample_size=3, **fields), "1P"), with_openings=False)) == from_day_7
