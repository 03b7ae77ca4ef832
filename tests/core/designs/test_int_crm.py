import pytest

from tests.core.integration import EXTREMES, data_sets, int_crm_posterior
from tests.core.support import design_of, evidence, faults
from tests.reference import load


@pytest.mark.parametrize("fit", load("independent")["int_crm"])
def test_matches_the_independent_fits(fit):
    design, data = design_of("int_crm", len(fit["skeleton"]), fit["target"]), evidence(fit["patients"], fit["dlts"])
    models = design.explain(data).models
    assert design.parameters.skeleton == pytest.approx(fit["skeleton"], abs=1e-9)
    assert [model.lower for model in models] == pytest.approx(fit["boundaries"][:-1], abs=1e-9)
    assert [model.upper for model in models] == pytest.approx(fit["boundaries"][1:], abs=1e-9)
    assert [model.probability for model in models] == pytest.approx(fit["posterior"], abs=1e-9)
    assert design.propose(data)[0] == fit["dose"]


@pytest.mark.parametrize("sigma", [0.1, 1.34**0.5, 10])
@pytest.mark.parametrize("ladder", EXTREMES, ids=str)
def test_matches_adaptive_integration(ladder, sigma):
    design = design_of("int_crm", sigma=sigma, **ladder)
    for patients, dlts in data_sets(ladder["doses"]):
        exact = int_crm_posterior(design.parameters.skeleton, patients, dlts, sigma, target=0.3)
        data = evidence(patients, dlts)
        probabilities = [model.probability for model in design.explain(data).models]
        assert probabilities == pytest.approx(exact.probabilities, abs=1e-8)
        assert design.estimate(data)[:, 0] == pytest.approx(exact.mean_toxicity, abs=1e-8)
        assert design.estimate(data)[:, 1:] == pytest.approx(exact.intervals(), abs=1e-4)


def test_with_no_data_every_dose_ties_and_the_lowest_wins():
    assert design_of("int_crm").propose(evidence([0] * 5, [0] * 5))[0] == 1


def test_a_tight_prior_far_from_the_boundaries_needs_few_nodes():
    design = design_of("int_crm", 2, skeleton=[0.3, 1 - 1e-15], sigma=0.1)
    assert len(design.grid(evidence([500, 500], [0, 0])).log_prior) < 10_000


def test_refuses_doses_that_it_cannot_tell_apart():
    skeleton = [0.3, 0.3 + 1e-9, 0.3 + 2e-9]
    assert "too close" in faults(design_of, "int_crm", 3, skeleton=skeleton)["/design/skeleton"]
