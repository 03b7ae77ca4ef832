"""The Bayes rule equals each design's original rule, which is worked here in exact arithmetic."""

from fractions import Fraction
from functools import cache
from itertools import pairwise
from math import comb

import numpy as np
import pytest

from app.core.families.point_mass_design import inverse_xi
from tests.core.support import design_of

COUNTS = [(n, y) for n in (*range(1, 25), 30, 40, 60) for y in range(n + 1)]
MARGINS = [(5, 5), (3, 7), (10, 10), (10, 2)]
# In hundredths: the target, and the ends of the equivalence interval.
SETTINGS = [(t, t - down, t + up) for t in (10, 17, 20, 25, 30, 35, 45, 50) for down, up in MARGINS if down < t]
UP, STAY, DOWN = 1, 0, -1
ACTIONS = {UP: "escalate", STAY: "stay", DOWN: "deescalate"}


def steps(design, counts=COUNTS):
    return design.table(*np.array(counts).T).tolist()


def built_in(name, target, lower, upper):
    return design_of(name, target=target / 100, epsilon1=(target - lower) / 100, epsilon2=(upper - target) / 100)


def point_masses(low, target, high):
    models = [
        {"action": "escalate", "lower": 0, "upper": low, "point": low},
        {"action": "stay", "lower": low, "upper": high, "point": target},
        {"action": "deescalate", "lower": high, "upper": 1, "point": high},
    ]
    return design_of("bayes_rule", target=target, models=models)


@cache
def beta_cdf(n, y, cut):
    """Of Beta(y + 1, n - y + 1) at cut / 100, times 100 ** (n + 1): a binomial tail."""
    return sum(comb(n + 1, k) * cut**k * (100 - cut) ** (n + 1 - k) for k in range(y + 1, n + 2))


def upm_step(n, y, intervals):
    masses = [(Fraction(beta_cdf(n, y, end) - beta_cdf(n, y, start), end - start), -s) for start, end, s in intervals]
    return -max(masses)[1]


@pytest.mark.parametrize("name", ["mtpi", "mtpi2"])
@pytest.mark.parametrize(("target", "lower", "upper"), SETTINGS)
def test_the_bayes_rule_is_the_upm_rule(name, target, lower, upper):
    width = upper - lower if name == "mtpi2" else 100
    cuts = sorted({0, *range(lower, 0, -width), *range(upper, 100, width), 100})
    intervals = [(a, b, UP if b <= lower else DOWN if a >= upper else STAY) for a, b in pairwise(cuts)]
    expected = [upm_step(n, y, intervals) for n, y in COUNTS]
    models = [{"action": ACTIONS[step], "lower": a / 100, "upper": b / 100} for a, b, step in intervals]

    design = built_in(name, target, lower, upper)
    assert [(model.lower, model.upper) for model in design.models] == [(a / 100, b / 100) for a, b, _ in intervals]
    assert steps(design) == expected
    assert steps(design_of("bayes_rule", target=target / 100, models=models)) == expected


def test_a_tie_between_intervals_goes_to_the_lower_dose():
    # At a rate of a half, 0.4 to 0.5 and 0.5 to 0.6 are equally likely.
    halves = [(n, n // 2) for n in (2, 6, 40, 1000)]
    assert steps(built_in("mtpi2", 45, 40, 50), halves) == [DOWN] * 4
    assert steps(built_in("mtpi2", 55, 50, 60), halves) == [STAY] * 4


@pytest.mark.parametrize(
    ("low", "target", "high"),
    [*((6 * t, 10 * t, 14 * t) for t in (10, 17, 20, 25, 30, 33, 50)), (200, 400, 600), (250, 750, 900)],
)
def test_the_bayes_rule_has_the_boundaries_of_boin(low, target, high):
    def exact(on_the_lower_boundary):
        # The rate is at or below xi(phi) just when the lower of phi and the target is at least as likely.
        for n, y in COUNTS:
            under, at, over = (Fraction(p, 1000) ** y * Fraction(1000 - p, 1000) ** (n - y) for p in points)
            yield DOWN if over >= at else on_the_lower_boundary if under == at else UP if under > at else STAY

    points = low, target, high
    assert steps(design_of("boin", target=target / 1000, phi_e=low / 1000, phi_d=high / 1000)) == list(exact(UP))
    assert steps(point_masses(low / 1000, target / 1000, high / 1000)) == list(exact(STAY))


@pytest.mark.parametrize(("target", "lower", "upper"), [*SETTINGS, (10, 1, 75), (30, 29, 31), (90, 50, 98)])
def test_the_bayes_rule_has_the_boundaries_of_ccd(target, lower, upper):
    counts = COUNTS + [
        (n, n * end // 100 + by) for n in (100, 700, 1000) for end in (lower, upper) for by in (-1, 0, 1)
    ]
    rates = [Fraction(100 * y, n) for n, y in counts]
    expected = [UP if rate <= lower else DOWN if rate >= upper else STAY for rate in rates]
    assert steps(built_in("ccd", target, lower, upper), counts) == expected
    boin = design_of("boin", target=target / 100, lambda_e=lower / 100, lambda_d=upper / 100)
    assert steps(boin, counts) == expected


@pytest.mark.parametrize(("target", "lower", "upper"), SETTINGS)
def test_a_users_own_ccd_differs_only_in_staying_on_the_lower_boundary(target, lower, upper):
    low, high = (inverse_xi(end / 100, target / 100, "") for end in (lower, upper))
    rates = [Fraction(100 * y, n) for n, y in COUNTS]
    expected = [UP if rate < lower else DOWN if rate >= upper else STAY for rate in rates]
    assert steps(point_masses(low, target / 100, high)) == expected


@pytest.mark.parametrize(("target", "lower", "upper"), SETTINGS)
def test_i3plus3_keeps_its_interval_closed(target, lower, upper):
    def exact(n, y):
        if 100 * y < lower * n:
            return UP
        return STAY if 100 * y <= upper * n or 100 * (y - 1) < lower * n else DOWN

    assert steps(built_in("i3plus3", target, lower, upper)) == [exact(n, y) for n, y in COUNTS]


@pytest.mark.parametrize(
    ("target", "margin", "count"), [(0.3, 0.1, 5), (0.15, 0.05, 10), (0.5, 0.1, 5), (0.5, 1 / 6, 3)]
)
def test_rounding_leaves_no_sliver_of_an_interval(target, margin, count):
    models = design_of("mtpi2", target=target, epsilon1=margin, epsilon2=margin).models
    assert [model.upper - model.lower for model in models] == pytest.approx([1 / count] * count)
