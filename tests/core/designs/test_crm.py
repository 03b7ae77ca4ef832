import numpy as np
import pytest

from tests.core.integration import EXTREMES, crm_posterior, data_sets
from tests.core.support import design_of, evidence, faults
from tests.reference import load


@pytest.mark.parametrize("fit", load("r_packages")["crm"])
def test_matches_dfcrm(fit):
    design = design_of("crm", len(fit["skeleton"]), fit["target"], model=fit["model"], skeleton=fit["skeleton"])
    data = evidence(fit["patients"], fit["dlts"])
    grid = design.grid(data)
    theta, masses = grid.quadrature.nodes, grid.masses(data)[0]
    mean = np.average(theta, weights=masses)
    # The tolerances allow for the error of dfcrm's own integration.
    assert mean == pytest.approx(fit["theta_mean"], abs=1e-7)
    assert np.average((theta - mean) ** 2, weights=masses) == pytest.approx(fit["theta_variance"], abs=1e-6)
    assert design.estimate(data)[:, 0] == pytest.approx(fit["toxicity"], abs=1e-7)
    assert design.propose(data)[0] == fit["dose"]


def assert_matches_integration(doses, **parameters):
    plug_in = design_of("crm", doses, **parameters)
    posterior_mean = design_of("crm", doses, estimate="posterior_mean", **parameters)
    resolved = plug_in.parameters
    for patients, dlts in data_sets(doses):
        exact = crm_posterior(resolved.skeleton, patients, dlts, resolved.sigma, resolved.intercept)
        theta = exact.mean_theta if resolved.sigma else np.log(exact.mean_slope)
        data = evidence(patients, dlts)
        assert plug_in.estimate(data)[:, 0] == pytest.approx(exact.toxicity(theta), abs=1e-8)
        assert posterior_mean.estimate(data)[:, 0] == pytest.approx(exact.mean_toxicity, abs=1e-8)
        assert plug_in.estimate(data)[:, 1:] == pytest.approx(exact.intervals(), abs=1e-4)


PRIORS = pytest.mark.parametrize(
    "prior", [{}, {"sigma": 0.1}, {"sigma": 3}, {"sigma": 10}, {"prior": "exponential"}], ids=str
)


@PRIORS
@pytest.mark.parametrize("ladder", EXTREMES, ids=str)
def test_the_power_model_matches_adaptive_integration(ladder, prior):
    assert_matches_integration(**ladder, **prior)


@PRIORS
@pytest.mark.parametrize(
    "ladder",
    [
        {"doses": 5},
        {"doses": 30},
        {"doses": 1, "intercept": 0},
        {"doses": 3, "intercept": 10, "skeleton": [1e-9, 0.5, 0.9999]},
        {"doses": 2, "intercept": -5, "skeleton": [0.001, 0.006]},
    ],
    ids=str,
)
def test_the_logistic_model_matches_adaptive_integration(ladder, prior):
    assert_matches_integration(model="logistic", **ladder, **prior)


def test_two_doses_equally_close_give_the_lower():
    # With no data the plug-in estimate is the skeleton.
    nobody = evidence([0, 0], [0, 0])
    assert design_of("crm", 2, skeleton=[0.2, 0.4]).propose(nobody)[0] == 1
    assert design_of("crm", 2, skeleton=[0.2, 0.399999]).propose(nobody)[0] == 2


def test_vanishing_estimates_still_give_the_highest_dose():
    assert design_of("crm", sigma=10).propose(evidence([200] * 5, [0] * 5))[0] == 5


@pytest.mark.parametrize(
    ("parameters", "field", "cause"),
    [
        ({"intercept": 3}, "intercept", "no part in the power model"),
        ({"prior": "exponential", "sigma": 1}, "sigma", "no part"),
        ({"model": "probit"}, "model", "'power' or 'logistic'"),
        ({"sigma": 0}, "sigma", "0.1"),
        ({"model": "logistic", "intercept": -1}, "intercept", "cannot reach 0.35"),
        ({"doses": 2, "model": "logistic", "skeleton": [0.3, 0.96]}, "intercept", "cannot reach 0.96"),
    ],
)
def test_refuses(parameters, field, cause):
    assert cause in faults(design_of, "crm", **parameters)[f"/design/{field}"]
