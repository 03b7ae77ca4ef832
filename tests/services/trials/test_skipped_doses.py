"""A de-escalation after the committee has jumped from 10 mg to 160 mg."""

import pytest

from app.core.faults import parse
from app.services.simulations.jobs import study_for
from app.simulation.request import SimulationRequest
from app.simulation.runner import run_study
from tests.support.client import OPERATOR, flags
from tests.support.patients import advice


@pytest.fixture
def jumped(new_trial, new_user):
    new_user()
    trial = new_trial(max_sample_size=9)
    trial.play("1NNN")
    trial.sign(meaning="override", dose_level=5, reason="Exposure is far below the active range")
    return trial


def test_the_decision_goes_to_20_mg(jumped):
    decision = jumped.play("5TTT", first=2)
    assert (advice(decision), decision["in_force"]["dose"]["amount"]) == (("deescalate", 2, 3), 20)
    assert (decision["proposal"]["dose_level"], flags(decision)["no_skipping"]["overrode"]) == (4, True)


def test_so_do_the_pathways(jumped):
    # BOIN de-escalates on 2 or 3 DLTs in 3.
    assert [each["next_dose"] for each in jumped.read("pathways", cohorts=1)["pathways"]] == [5, 5, 2, 2]


@pytest.mark.parametrize(
    "fields", [{"method": "exact"}, {"method": "monte_carlo"}, {"timing": {"days_between_patients": 5}}]
)
def test_so_does_every_simulator(jumped, database, fields):
    scenarios = [{"toxicity": [0, 0, 0, 0, 1]}]
    request = {"trial_id": jumped.id, "from_current_data": True, "scenarios": scenarios, "seed": 1, "trials": 100}
    (result,) = run_study(study_for(database, OPERATOR, parse(SimulationRequest, request | fields))).results
    assert (result.patients[1] >= 3, *result.patients[2:4]) == (True, 0, 0)
