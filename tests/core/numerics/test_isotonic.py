import numpy as np
import pytest
from scipy import optimize, stats

from app.core.cohorts import Cohort
from app.core.decision import recommend
from app.core.numerics.isotonic import isotonic_estimates, isotonic_mtd, isotonic_regression
from tests.core.support import evidence, protocol
from tests.reference import load


@pytest.mark.parametrize("doses", [1, 2, 6, 30])
def test_regression_matches_scipy(doses):
    random = np.random.default_rng(doses)
    values = random.random((doses, 100)).round(1)
    weights = 10 ** random.uniform(0, 7, values.shape) * (random.random(values.shape) < 0.8)
    fit = isotonic_regression(values, weights)
    for column in np.flatnonzero(weights.any(axis=0)):
        used = weights[:, column] > 0
        expected = optimize.isotonic_regression(values[used, column], weights=weights[used, column]).x
        assert fit[used, column] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("case", load("r_packages")["isotonic_mtd"])
def test_the_mtd_matches_the_boin_package(case):
    totals = enumerate(zip(case["patients"], case["dlts"], strict=True), start=1)
    cohorts = [Cohort(dose_level=level, patients=n, dlts=y) for level, (n, y) in totals if n]
    trial = protocol("boin", len(case["patients"]), case["target"], sum(case["patients"]))
    assert recommend(trial, cohorts).mtd == case["mtd"]


@pytest.mark.parametrize(
    ("patients", "dlts", "target", "mtd"),
    [
        pytest.param([6, 6, 6], [1, 1, 1], 0.3, 3, id="pooled below the target"),
        pytest.param([6, 6, 6], [3, 2, 2], 0.3, 1, id="pooled above it"),
        pytest.param([6, 6], [3, 3], 0.5, 1, id="pooled on it"),
        pytest.param([6, 6], [2, 4], 0.5, 1, id="as far below as above"),
        pytest.param([0, 3, 0, 3, 0], [0, 0, 0, 0, 0], 0.3, 4, id="untried doses"),
        pytest.param([0, 0], [0, 0], 0.3, 0, id="nothing tried"),
    ],
)
def test_ties_and_gaps(patients, dlts, target, mtd):
    assert isotonic_mtd(evidence(patients, dlts), target)[0] == mtd


def test_an_excluded_dose_takes_no_part_in_the_fit():
    # Pooled with the many patients at level 3, level 2 would fall below the target and be selected.
    patients, dlts = [6, 6, 30], [1, 3, 3]
    assert isotonic_mtd(evidence(patients, dlts, highest_open=2), 0.3)[0] == 1
    estimates = isotonic_estimates(evidence(patients, dlts, highest_open=2))[:, 0]
    assert estimates == pytest.approx([1.05 / 6.1, 0.5, 3.05 / 30.1])


def test_estimates_pool_means_and_quantiles_by_inverse_variance():
    posteriors = [stats.beta(2.05, 4.05), stats.beta(1.05, 8.05)]
    pooled = np.average(
        [[p.mean(), *p.interval(0.95)] for p in posteriors], axis=0, weights=[1 / p.var() for p in posteriors]
    )
    estimates = isotonic_estimates(evidence([6, 0, 9, 0], [2, 0, 1, 0]))
    assert estimates[[0, 2]] == pytest.approx(np.array([pooled, pooled]))
    assert np.isnan(estimates[[1, 3]]).all()
