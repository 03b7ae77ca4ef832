import csv
from itertools import product

import numpy as np
import pytest

from app.core.amendment import Amendment
from app.core.cohorts import Cohort
from app.core.conformance import example_protocol
from app.core.design import Parameters, Reasoning
from app.core.families.backfill_design import BackfillDesign
from app.core.families.obd_design import ObdDesign
from app.core.position import Position
from app.core.registry import registry
from app.reports.simulation_tables import scenario_table, summary_table
from app.services.simulations.results_csv import results_csv
from app.simulation.patients import draw_gaps
from app.simulation.request import Timing
from app.simulation.scenarios import standard_scenarios
from app.trial.history import Entry, History
from tests.core.support import faults
from tests.simulation.lifelike import RESPONSE, TOXICITY, assert_goes_as_it_would_live, cohorts_of, running
from tests.simulation.support import run
from tests.support.client import study

SCENARIO = {"toxicity": TOXICITY.tolist(), "response": RESPONSE}


def protocol_for(name, parameters=None, **fields):
    return example_protocol(registry().find(name), 4, parameters=parameters, **{"max_sample_size": 14} | fields)


def expected(position):
    """By brute force through the live fold: the chance of each OBD from none up, then patients, then responses."""
    if position.next_dose is None:
        return np.array([*np.eye(5)[position.obd or 0], *position.patients, *(d.responses for d in position.further)])
    level, total = position.next_dose, 0
    for marks in product("NTEB", repeat=position.next_cohort_size):
        total += chance_of(marks, level) * expected(position.after(*cohorts_of(f"{level}{''.join(marks)}")))
    return total


def chance_of(marks, level):
    p, q = TOXICITY[level - 1], RESPONSE[level - 1]
    return np.prod([(p if mark in "TB" else 1 - p) * (q if mark in "EB" else 1 - q) for mark in marks])


@pytest.mark.parametrize("timing", [None, {}])
def test_boin12_goes_on_from_pending_outcomes_and_responses_as_it_would_live(timing):
    protocol = protocol_for("boin12", {"utility_both": 30}, cohort_size=2, max_sample_size=7)
    # With timing, the pending patient has come through a quarter of the window.
    risk = 0.25 if timing is None else 0.25 * 0.75 / (1 - 0.25 * 0.25)
    exact = sum(
        (0.3 if first == "B" else 0.7)
        * (risk if second == "B" else 1 - risk)
        * expected(Position.of(protocol, cohorts_of(f"1NE 2{first}{second}")))
        for first, second in product("TB", "EB")
    )
    result = running(protocol, "1NE 2?R", SCENARIO, timing=timing)
    ours, errors = ([r.no_obd, *r.obd_selection, *r.patients, *r.responses] for r in (result, result.standard_errors))
    assert (abs(ours - exact) <= 4.5 * np.array(errors) + 5e-4).all()


@pytest.mark.parametrize(
    ("name", "parameters", "past", "fields"),
    [
        ("boin12", {"utility_both": 30}, "", {"titration": {}}),
        ("boin12", {}, "1NEN 2?PR", {"safety": {"stop_at_patients": 6}}),
        ("bf_boin", {}, "", {"max_sample_size": 18, "safety": {"stop_at_patients": 6}}),
        (
            "bf_boin",
            {"backfill_at": "lowest", "backfill_cap": 7},
            "1NEN 2NNN b1P b1? 3PRN",
            {"safety": {"coherence": True}},
        ),
        (
            "bf_boin",
            {"backfill_needs_response": False},
            "1G",
            {"titration": {}, "safety": {"lowest_dose_threshold": 0.7}},
        ),
    ],
)
def test_in_calendar_time_every_trial_goes_as_it_would_live(name, parameters, past, fields):
    totals = assert_goes_as_it_would_live(protocol_for(name, parameters, **fields), past, trials=5)
    assert name == "boin12" or totals.backfill[0] > 5


def test_enrolment_that_has_ended_stays_ended():
    protocol, past = protocol_for("bf_boin", safety={"stop_at_patients": 6}), "1NEN 2NTN b1P 2NNN"
    assert running(protocol, past, SCENARIO, trials=20).sample_size > 10
    assert running(protocol, past, SCENARIO, frozenset({"enough_at_dose"}), trials=20).sample_size == 10


def test_responses_that_a_cohort_s_counts_leave_out_are_drawn():
    protocol = protocol_for("boin12", max_sample_size=3)
    history = History([Amendment(protocol=protocol)], [Entry(Cohort(dose_level=1, patients=3, dlts=1), 0)])
    for timing in (None, {}):
        result = running(protocol, history, SCENARIO, timing=timing, trials=4000)
        assert result.dlts == (1, 0, 0, 0)
        assert result.responses[0] == pytest.approx(3 * 0.4, abs=4 * np.sqrt(3 * 0.4 * 0.6 / 4000))


class UntilAResponse(ObdDesign[Parameters], BackfillDesign[Parameters]):
    """Climbs until a response, and backfills each lower dose to 4 patients."""

    name, title = "until_a_response", "Until a response"

    def propose(self, evidence):
        return evidence.current + (evidence.at(evidence.responses, evidence.current) == 0)

    def explain(self, evidence):
        return Reasoning("It climbs until a response.")

    def select_obd(self, evidence, mtd):
        return np.minimum((evidence.responses > 0).argmax(axis=1) + 1, mtd)

    def backfill_places(self, evidence):
        return 4 - evidence.patients - evidence.pending


def test_a_plug_in_of_both_families_simulates():
    scenario, timing = {"toxicity": [0] * 4, "response": [0, 0, 1, 1]}, {"arrivals": "regular"}
    with registry().including(UntilAResponse):
        request = study("until_a_response", scenarios=[scenario], max_sample_size=12, dlt_window_days=28, timing=timing)
        result = run(request | {"trials": 3}).results[0]
    assert (result.patients, result.responses, result.backfill_size) == ((4, 4, 6, 0), (0, 0, 6, 0), 2)
    assert (result.obd_selection, result.true_obd, result.correct_obd) == ((0, 0, 1, 0), None, None)


@pytest.mark.parametrize(
    ("design", "fields", "pointer"),
    [
        ("boin", {"scenarios": [SCENARIO | {"response": [0.1]}]}, "/scenarios/0/response"),
        ("boin", {"scenarios": [SCENARIO | {"grade2": []}]}, "/scenarios/0/grade2"),
        ("boin12", {"scenarios": [SCENARIO, {"toxicity": [0.1] * 4}]}, "/scenarios/1/response"),
        ("boin12", {"random_scenarios": {"count": 2}}, "/random_scenarios"),
        ("boin12", {"method": "exact"}, "/method"),
        ({"name": "bf_boin", "backfill_needs_response": False}, {"method": "exact", "dlt_window_days": 28}, "/method"),
        ("bf_boin", {}, "/dlt_window_days"),
        (
            "bf_boin",
            {"dlt_window_days": 28, "timing": {"days_between_patients": 0.01}},
            "/timing/days_between_patients",
        ),
    ],
)
def test_refusals(design, fields, pointer):
    assert list(faults(run, study(design, **{"scenarios": [SCENARIO]} | fields))) == [pointer]


def test_the_obd_comes_first_and_only_where_it_applies():
    # Utilities are 60 q + 40 (1 - p): 56, 69, 62 and, past the DLT limit, 74.
    scenarios = [
        {"toxicity": [0.05, 0.1, 0.2, 0.5], "response": [0.3, 0.55, 0.5, 0.9]},
        {"toxicity": [0.05, 0.1, 0.2, 0.5], "response": [0.1, 0.1, 0.2, 0.9]},
    ]
    results = run(study("boin12", "boin", scenarios=scenarios, trials=500))
    first, second, plain, _ = results.results
    assert (first.true_obd, first.correct_obd) == ((2,), first.obd_selection[1])
    assert (second.true_obd, second.correct_obd) == ((), second.no_obd)
    assert (plain.method, plain.response, plain.obd_selection, plain.backfill_size) == (
        "exact",
        (0.3, 0.55, 0.5, 0.9),
        None,
        None,
    )
    assert summary_table(results).header[:4] == ("Design", "Correct OBD", "No OBD", "Correct MTD")
    row = scenario_table([first, plain], results.designs[0].protocol.doses).rows[2]
    assert (row[0].text, row[2].text, row[2].marked) == ("BOIN12: OBD", f"{first.correct_obd:.1%}", True)
    lines = list(csv.DictReader(results_csv([each.model_dump() for each in results.results]).splitlines()))
    assert (list(lines[0])[3], [line["true_obd"] for line in lines]) == ("obd_selection_1", ["2", "", "", ""])


def test_standard_response_curves_rise_level_off_and_peak():
    steps = [np.sign(np.diff(each.response)).tolist() for each in standard_scenarios(4, 0.3, with_responses=True)]
    assert steps[:3] == [[1, 1, 1], [0, 0, 0], [1, -1, -1]]


def test_uniform_gaps_run_from_0_to_twice_the_mean():
    gaps = draw_gaps(np.random.default_rng(0), Timing(days_between_patients=5, arrivals="uniform"), (20_000,))
    assert np.quantile(gaps, [0, 0.25, 0.5, 1]) == pytest.approx([0, 2.5, 5, 10], abs=0.15)
