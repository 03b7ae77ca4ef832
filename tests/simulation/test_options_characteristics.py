"""Operating characteristics against outside figures."""

import numpy as np
import pytest

from tests.reference import load
from tests.simulation.support import run
from tests.support.client import study

REFERENCE = load("options_characteristics")
# Standard errors of the difference between two simulations, and an allowance for the reference's rounding.
ERRORS, ROUNDING = 4, 0.005


def assert_agrees(case, design, trials, **fields):
    scenario = {"toxicity": case["true_dlt"], "response": case.get("true_response")}
    request = study(design, toxicity=case["true_dlt"], scenarios=[scenario], method="monte_carlo", trials=trials)
    result, both = run(request | fields).results[0], 1 / trials + 1 / case["trials"]
    ours = [*result.obd_selection, result.no_obd] if result.obd_selection else [*result.selection, result.no_selection]
    ours, theirs = np.array(ours), np.array([*case["selected_percent"], case["none_percent"]]) / 100
    share = (ours + theirs) / 2
    assert (abs(ours - theirs) <= ERRORS * np.sqrt(share * (1 - share) * both) + ROUNDING / 100).all()
    errors = np.array(result.standard_errors.patients) * np.sqrt(trials * both)
    assert (abs(np.array(result.patients) - case["mean_patients"]) <= ERRORS * errors + ROUNDING).all()


@pytest.mark.parametrize("case", REFERENCE["titration"]["cases"])
def test_boin_with_titration(case):
    target, too_high = case["target"], 1.4 * case["target"]
    lambda_d = np.log((1 - target) / (1 - too_high)) / np.log(too_high * (1 - target) / (target * (1 - too_high)))
    safety = {
        "stop_at_patients": case["stop_at"],
        "lowest_dose_threshold": 0.9 if case["extrasafe"] else None,
        "mtd_max_estimate": float(lambda_d) if case["bound_mtd"] else None,
    }
    assert_agrees(case, "boin", 40_000, target=target, titration={"grade2_limit": None}, safety=safety)


@pytest.mark.parametrize("case", REFERENCE["boin12"]["cases"])
def test_boin12(case):
    assert_agrees(case, "boin12", 20_000, target=0.35, max_sample_size=36)


@pytest.mark.parametrize("case", REFERENCE["bf_boin"]["cases"])
def test_bf_boin(case):
    # The reference has neither of these rules. Its onsets are Weibull and ours even, with half in each half for both.
    safety = {"stop_at_patients": 9, "pool_lower_doses": False, "pause_on_known_dlts": False}
    timing = {"days_between_patients": 10, "arrivals": "uniform"}
    design = {"name": "bf_boin", "stay_on_1_of_3": True}
    assert_agrees(case, design, 4000, target=0.25, dlt_window_days=30, timing=timing, safety=safety)
