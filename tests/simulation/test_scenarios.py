import numpy as np
import pytest
from scipy.stats import ks_2samp

from app.simulation.scenarios import random_scenarios


def as_published(random, doses, target, within):
    """Draws whole curves until one fits."""
    level = random.integers(doses)
    while True:
        ceiling = target + (1 - target) * random.beta(max(doses - 1 - level, 0.5), 1)
        for tries in (50, 20_000):
            curves = np.sort(random.uniform(0, ceiling, (tries, doses)))
            distance = abs(curves - target)
            fits = (distance.argmin(axis=1) == level) & (distance[:, level] <= within)
            if fits.any():
                return curves[fits.argmax()]


@pytest.mark.parametrize(("doses", "target", "within"), [(4, 0.3, 0.05), (5, 0.2, None), (1, 0.3, None)])
def test_has_the_distribution_of_the_published_algorithm(doses, target, within):
    random = np.random.default_rng(0)
    expected = np.array([as_published(random, doses, target, within or 1) for _ in range(2000)])
    ours = random_scenarios(1, 10_000, doses, target, within)
    for summary in (*(lambda c, d=dose: c[:, d] for dose in range(doses)), lambda c: abs(c - target).min(axis=1)):
        assert ks_2samp(summary(ours), summary(expected)).pvalue > 0.001


@pytest.mark.parametrize(("doses", "target", "within"), [(30, 0.3, 0.001), (30, 0.01, None), (2, 0.99, 0.5)])
def test_hard_settings_give_sound_curves_with_every_mtd_level(doses, target, within):
    curves = random_scenarios(1, 3000, doses, target, within)
    distance = abs(curves - target)
    assert ((curves >= 0) & (curves <= 1)).all()
    assert (np.diff(curves) >= 0).all()
    assert (distance.min(axis=1) <= (within or 1)).all()
    assert np.bincount(distance.argmin(axis=1), minlength=doses).min() > 0.6 * 3000 / doses
