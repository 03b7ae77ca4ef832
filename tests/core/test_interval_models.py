from math import comb, log

import numpy as np
import pytest

from app.core.interval_models import log_beta_integral


def exact_log_integral(alpha, beta, lower, upper):
    """For whole shapes and ends in hundredths, as a difference of binomial tails."""
    n = alpha + beta - 1
    tails = [sum(comb(n, k) * end**k * (100 - end) ** (n - k) for k in range(alpha, n + 1)) for end in (lower, upper)]
    return log(tails[1] - tails[0]) - n * log(100) - log(alpha * comb(n, alpha))


@pytest.mark.parametrize(("alpha", "beta"), [(1, 1), (3, 5), (1, 61), (401, 601), (1, 1001), (1001, 1), (990, 12)])
def test_the_beta_integral_keeps_its_digits_however_far_in_a_tail(alpha, beta):
    ends = [(0, 100), (0, 5), (25, 35), (44, 45), (55, 56), (90, 100), (99, 100)]
    lower, upper = np.array(ends).T / 100
    ours = log_beta_integral(np.array([[alpha]], dtype=float), np.array([[beta]], dtype=float), lower, upper)
    assert ours[0] == pytest.approx([exact_log_integral(alpha, beta, *pair) for pair in ends], abs=1e-9)
