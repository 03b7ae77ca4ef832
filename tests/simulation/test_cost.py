"""What a server admits. `benchmarks.simulation_cost` holds the estimate itself against the clock."""

import json
import re
from pathlib import Path

import pytest

from app.core.conformance import example_protocol
from app.core.cost import in_words
from app.core.faults import InvalidInput, parse
from app.core.registry import registry
from app.settings import Settings
from app.simulation.cost_limit import refuse_if_too_costly
from app.simulation.request import SimulationRequest
from app.simulation.study import plan_study
from tests.simulation.support import request_for
from tests.support.client import refused, study
from tests.support.marks import sqlite_only

SLOW = study("ewoc", "boin", max_sample_size=200, cohort_size=1, trials=1_000_000)
SEARCH = study("ewoc", cohort_size=1, sample_size_search={"correct_selection": 0.8, "largest": 100})
MANY_SCENARIOS = study("ewoc", max_sample_size=120, random_scenarios={"count": 500})


def refusal(request, hours=Settings.model_fields["simulation_hours"].default):
    planned = plan_study(parse(SimulationRequest, request))
    try:
        refuse_if_too_costly(planned, hours)
    except InvalidInput as error:
        return error.faults[0]
    return None


def suggested(fault, pattern):
    return int(re.search(pattern.replace("#", r"([\d,]+)"), fault.detail)[1].replace(",", ""))


@pytest.mark.parametrize("design", list(registry()), ids=lambda design: design.name)
def test_a_large_ordinary_study_is_admitted_for_every_design(design):
    protocol = example_protocol(design)
    rates = [0.6 * level / len(protocol.doses) for level in range(1, len(protocol.doses) + 1)]
    scenarios = [{"toxicity": rates, "response": rates}] * 10
    request = request_for(protocol, rates, scenarios=scenarios, trials=100_000, dlt_window_days=28)
    assert refusal(request) is None
    assert refusal(request | {"timing": {}}) is None


def test_the_examples_are_admitted():
    files = (Path(__file__).parents[2] / "examples").glob("*.json")
    studies = [each for file in files if "designs" in (each := json.loads(file.read_text()))]
    assert studies
    assert not any(map(refusal, studies))


def test_a_slow_design_may_run_any_number_of_short_trials_since_they_share_their_states():
    assert refusal(study("ewoc", trials=100_000_000)) is None


def test_the_refusal_names_the_design_and_each_remedy_is_enough():
    fault = refusal(SLOW)
    assert fault.path == ("trials",)
    assert re.search(r"about [\d.]+ days of computing, 100% of it for ewoc; .* limit is 12 hours", fault.detail)
    trials = suggested(fault, "at most # trials")
    assert refusal(SLOW | {"trials": trials}) is None
    assert refusal(SLOW | {"trials": trials * 11 // 10 + 1})
    assert "leave out ewoc" in fault.detail
    assert refusal(SLOW | {"designs": [{"name": "boin"}]}) is None
    assert refusal(SLOW, hours=1000) is None


def test_it_says_how_many_scenarios_would_fit():
    count = suggested(refusal(MANY_SCENARIOS), "at most # scenarios")
    assert refusal(MANY_SCENARIOS | {"random_scenarios": {"count": count - 1}}) is None
    assert refusal(MANY_SCENARIOS | {"random_scenarios": {"count": count}})


def test_a_search_counts_every_size_and_is_told_how_far_it_can_go():
    request = SEARCH | {"trials": 100_000}
    largest = suggested(refusal(request), "up to at most # patients")
    for size, is_refused in ((largest, False), (largest + 1, True)):
        assert (
            bool(refusal(request | {"sample_size_search": {"correct_selection": 0.8, "largest": size}})) == is_refused
        )


def test_many_pending_patients_make_a_time_to_event_fit_costly():
    logistic = {"name": "tite_crm", "model": "logistic"}
    request = study(logistic, max_sample_size=600, dlt_window_days=28, trials=400_000)
    assert refusal(request | {"timing": {"days_between_patients": 28}}) is None
    assert refusal(request | {"timing": {"days_between_patients": 0.1}})


def test_a_plug_in_is_judged_by_the_cost_that_it_declares(monkeypatch):
    request = SLOW | {"designs": [{"name": "boin"}]}
    assert refusal(request) is None
    monkeypatch.setattr(registry().find("boin"), "cost", 1000)
    assert refusal(request)


@pytest.mark.parametrize(("seconds", "words"), [(1, "1 second"), (3600, "60 minutes"), (302_400, "3.5 days")])
def test_durations_in_words(seconds, words):
    assert in_words(seconds) == words


@sqlite_only
def test_the_api_refuses_it_and_queues_nothing(api):
    assert "Too much work: about" in refused(api.post("/v1/simulations", json=SLOW), 422)["/trials"]
    assert api.read("/v1/simulations")["items"] == []
