import pytest

from app.core.faults import parse
from app.core.protocol import make_protocol
from app.services.simulations.jobs import study_for
from app.simulation.request import SimulationRequest
from app.simulation.runner import run_study
from tests.core.support import cohorts
from tests.simulation.support import assert_agrees, assert_matches_endings, every_ending, run
from tests.support.client import OPERATOR, expect, protocol, study, subjects
from tests.support.marks import sqlite_only

pytestmark = sqlite_only
TOXICITY = [0.1, 0.3, 0.4, 0.5, 0.6]


def simulate(database, **fields):
    request = {"trial_id": "T", "scenarios": [{"toxicity": TOXICITY}], "seed": 1, "trials": 50_000, **fields}
    return run_study(study_for(database, OPERATOR, parse(SimulationRequest, request)))


def test_a_trial_s_own_protocol_beside_another_design(api, database):
    api.register("int_crm", max_sample_size=15, safety={"stop_at_patients": 6})
    api.play("1NTN")
    expected = run(
        study("int_crm", "boin", toxicity=TOXICITY, max_sample_size=15, safety={"stop_at_patients": 6})
    ).results
    results = simulate(database, designs=[{"name": "boin"}]).results
    assert [(each.design, each.selection) for each in results] == [(each.design, each.selection) for each in expected]


@pytest.mark.parametrize("design", ["mtpi2", "crm"])
def test_going_on_from_current_data_with_pending_patients(api, database, design):
    api.register(design, max_sample_size=17)
    api.play("1NNN")
    api.report(subjects(2, 2, "TPP"))
    api.report(subjects(3, 1, "PX", backfill=True))
    outcomes = [("NN", 0.49), ("TN", 0.42), ("TT", 0.09)]
    endings = [
        ending
        for main, chance in outcomes
        for backfill, backfill_chance in (("N", 0.9), ("T", 0.1))
        for ending in every_ending(
            make_protocol(**protocol(design, max_sample_size=17)),
            TOXICITY,
            tuple(cohorts(f"1NNN 2T{main} b1{backfill}")),
            chance * backfill_chance,
        )
    ]
    exact = simulate(database, from_current_data=True)
    assert_matches_endings(exact.results[0], endings)
    assert_agrees(simulate(database, from_current_data=True, method="monte_carlo").results[0], exact.results[0])
    assert "2-1" not in exact.designs[0].model_dump_json()


def test_a_signed_override_and_a_closed_dose_carry_on(api, database, new_user):
    new_user()
    api.register(max_sample_size=12)
    api.play("1NNN")
    expect(api.amend(close_dose=3), 201)
    expect(api.sign(2, meaning="override", dose_level=1, reason="Caution"), 201)
    harmless = simulate(database, from_current_data=True, scenarios=[{"toxicity": [0] * 5}]).results[0]
    assert harmless.patients == pytest.approx([6, 6, 0, 0, 0])


def test_an_override_of_a_wait_goes_ahead(api, database, new_user):
    new_user()
    api.register(max_sample_size=9)
    api.play("1NNN")
    api.report(subjects(2, 2, "NNP"))
    expect(api.sign(2, meaning="override", dose_level=1, reason="Caution"), 201)
    harmless = simulate(database, from_current_data=True, scenarios=[{"toxicity": [0] * 5}]).results[0]
    assert harmless.patients == pytest.approx([6, 3, 0, 0, 0])


@pytest.mark.parametrize("method", ["exact", "monte_carlo"])
def test_a_trial_that_has_ended_ends_as_it_did(api, database, method):
    api.register(max_sample_size=6)
    api.play("1NNN 2NTN")
    assert simulate(database, from_current_data=True, method=method).results[0].selection == (0, 1, 0, 0, 0)
