"""Toxicity estimates and the MTD for designs that fit no curve."""

from collections.abc import Sequence

import numpy as np
from scipy.special import betaincinv

from app.core.arrays import TOLERANCE, Bools, Floats, Ints, below
from app.core.evidence import Evidence

_PRIOR = 0.05  # Beta(0.05, 0.05), as in the BOIN and Keyboard R packages.


def isotonic_regression(values: Floats, weights: Floats) -> Floats:
    """The weighted isotonic fit of every column of (doses, rows) arrays. Where a weight is 0 the fit is void.

    SciPy fits one series a call, and a simulation needs millions. This is the max-min formula:
    the fit at i is the largest, over starts j <= i, of the smallest mean of a run from j to some k >= i.
    """
    weighted = values * weights
    fit = np.zeros_like(weighted)
    for start in range(len(values)):
        means, total, weight = [], np.zeros(fit.shape[1]), np.full(fit.shape[1], 1e-300)
        for end in range(start, len(values)):
            total, weight = total + weighted[end], weight + weights[end]
            means.append(total / weight)
        smallest = means[-1]
        for end in reversed(range(start, len(values))):
            smallest = np.minimum(smallest, means[end - start])
            np.maximum(fit[end], smallest, out=fit[end])
    return fit


def _posteriors(evidence: Evidence) -> tuple[Floats, Floats, Floats, Bools]:
    """Beta parameters, inverse-variance weights and the tried, open doses, each as (doses, rows)."""
    # Doses above the highest tried one add nothing but time.
    tried = np.flatnonzero(evidence.patients.any(axis=0))
    count = tried[-1] + 1 if len(tried) else 1
    patients: Floats = np.ascontiguousarray(evidence.patients[:, :count].T, dtype=float)
    dlts: Floats = np.ascontiguousarray(evidence.dlts[:, :count].T, dtype=float)
    alpha, beta = dlts + _PRIOR, patients - dlts + _PRIOR
    usable = (patients > 0) & (np.arange(1, count + 1)[:, None] <= evidence.highest_open)
    total = alpha + beta
    return alpha, beta, usable * total**2 * (total + 1) / (alpha * beta), usable


def isotonic_mtd(evidence: Evidence, target: float) -> Ints:
    """The tried, open dose whose isotonic estimate is closest to the target; 0 if there is none."""
    alpha, beta, weights, usable = _posteriors(evidence)
    fit = isotonic_regression(alpha / (alpha + beta), weights)
    mtd = np.zeros(len(evidence), dtype=np.int64)
    distance = np.full(len(evidence), np.inf)
    for index, estimate in enumerate(fit):
        gap = np.abs(estimate - target)
        # Going up, any dose below the target is at least as good as those before it, pooled or not.
        # One at or above the target must be strictly closer, so ties go to the lower dose.
        better = usable[index] & (below(estimate, target) | (gap < distance - TOLERANCE))
        mtd[better] = index + 1
        distance = np.where(better, gap, distance)
    return mtd


def isotonic_fit(evidence: Evidence) -> Floats:
    """(rows, doses): the estimates that `isotonic_mtd` chooses among; NaN at untried and excluded doses."""
    alpha, beta, weights, usable = _posteriors(evidence)
    fit = np.full(evidence.patients.shape, np.nan)
    fit[:, : len(alpha)] = np.where(usable, isotonic_regression(alpha / (alpha + beta), weights), np.nan).T
    return fit


def isotonic_estimates(evidence: Evidence) -> Floats:
    """(doses, 3): estimate and 95% interval for one trial; NaN at untried doses.

    An excluded dose takes no part in the fit, and keeps its own posterior.
    """
    alpha, beta, weights, usable = _posteriors(evidence)
    own = np.hstack([alpha / (alpha + beta), betaincinv(alpha, beta, np.array([0.025, 0.975]))])
    estimates = np.full((evidence.patients.shape[1], 3), np.nan)
    estimates[: len(own)] = np.where(usable, isotonic_regression(own, weights), own)
    estimates[evidence.patients[0] == 0] = np.nan
    return estimates


def pooled_levels(
    patients: Sequence[int], dlts: Sequence[int], estimates: Sequence[float | None]
) -> list[tuple[int, ...]]:
    """For each dose, the other levels with which the fit gave it one estimate. Pass None for an excluded dose."""
    fitted = [(level, estimate) for level, estimate in enumerate(estimates, start=1) if estimate is not None]
    pooled: list[tuple[int, ...]] = [()] * len(estimates)
    for level, estimate in fitted:
        run = [other for other, own in fitted if abs(own - estimate) <= TOLERANCE]
        means = ((dlts[other - 1] + _PRIOR) / (patients[other - 1] + 2 * _PRIOR) for other in run)
        # Doses with equal counts share an estimate without any pooling.
        if any(abs(mean - estimate) > TOLERANCE for mean in means):
            pooled[level - 1] = tuple(other for other in run if other != level)
    return pooled
