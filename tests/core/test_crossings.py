import numpy as np
import pytest
from scipy.stats import beta

from app.core.numerics.crossings import crossing, rate_quantiles


@pytest.mark.parametrize("probability", [0.025, 0.5, 0.975])
def test_the_secant_finds_the_cell_that_bisection_finds_and_the_true_quantile_is_in_it(probability):
    a, b = np.exp(np.random.default_rng(1).uniform(-4, 8, (2, 400)))
    found = rate_quantiles(lambda x, asked: beta.cdf(x, a, b)[asked], probability, a / (a + b))
    assert np.array_equal(found, crossing(lambda x: beta.cdf(x, a, b), probability, np.zeros(400), np.ones(400)))
    assert np.abs(found - beta.ppf(probability, a, b)).max() <= 2**-16 + 1e-12
