"""The CRM posteriors by adaptive integration, straight from their formulas. Shares no code with the core."""

from itertools import pairwise

import numpy as np
from scipy import integrate, optimize, special, stats


class Posterior:
    """Of theta, the log slope. `pieces` are (start, end, log prior density), and the prior may jump between them."""

    def __init__(self, skeleton, patients, dlts, pieces, intercept=None):
        self.skeleton, self.intercept = np.array(skeleton), intercept
        self.dlts, self.others = np.array(dlts), np.subtract(patients, dlts)
        self.pieces = [(*self._bulk(start, end, prior), prior) for start, end, prior in pieces]
        self.peak = max(peak for _, _, peak, _ in self.pieces)
        integrals = np.array([self._integrals(start, end, prior) for start, end, _, prior in self.pieces])
        totals = integrals.sum(axis=0) / integrals[:, 0].sum()
        self.probabilities = integrals[:, 0] / integrals[:, 0].sum()
        self.mean_theta, self.mean_toxicity = totals[1], totals[3:]
        self.mean_slope = totals[2]

    def toxicity(self, theta):
        return np.exp(self._log_chances(np.array([theta]))[0][0])

    def intervals(self):
        """(doses, 2): the central 95% of each dose's toxicity."""
        grids = [np.linspace(start, end, 20_001) for start, end, _, _ in self.pieces]
        shares, before = [], 0
        for theta, (_, _, peak, prior), probability in zip(grids, self.pieces, self.probabilities, strict=True):
            within = integrate.cumulative_simpson(np.exp(self._log_density(theta, prior) - peak), x=theta, initial=0)
            shares.append(before + probability * within / within[-1])
            before += probability
        ends = np.interp([0.975, 0.025], np.concatenate(shares), np.concatenate(grids))
        return np.array([self.toxicity(end) for end in ends]).T

    def _log_chances(self, theta, doses=slice(None)):
        slope, skeleton = np.exp(theta)[:, None], self.skeleton[doses]
        if self.intercept is None:
            return slope * np.log(skeleton), np.log(-special.expm1(slope * np.log(skeleton)))
        logit = self.intercept + slope * (special.logit(skeleton) - self.intercept)
        return -np.logaddexp(0, -logit), -np.logaddexp(0, logit)

    def _log_density(self, theta, prior):
        tried = self.dlts + self.others > 0
        with_dlt, without = self._log_chances(theta, tried)
        return prior(theta) + with_dlt @ self.dlts[tried] + without @ self.others[tried]

    def _bulk(self, start, end, prior):
        """Zoom in on where the mass is, as an adaptive rule can step over a narrow peak."""
        for _ in range(3):
            theta = np.linspace(start, end, 2001)
            density = self._log_density(theta, prior)
            inside = np.flatnonzero(density >= density.max() - 45)
            start, end = theta[max(inside[0] - 1, 0)], theta[min(inside[-1] + 1, 2000)]
        return start, end, density.max()

    def _integrals(self, start, end, prior):
        def integrand(points):
            theta = points[:, 0]
            # The slope's mean is wanted only under the exponential prior, which ends well before the cap.
            moments = [np.ones_like(theta), theta, np.exp(np.minimum(theta, 9)), np.exp(self._log_chances(theta)[0])]
            return np.column_stack(moments) * np.exp(self._log_density(theta, prior) - self.peak)[:, None]

        result = integrate.cubature(
            integrand, [start], [end], rtol=1e-10, atol=1e-11 * (end - start), max_subdivisions=200
        )
        assert result.status == "converged"
        return result.estimate


def crm_posterior(skeleton, patients, dlts, sigma=None, intercept=None):
    """With no sigma, the slope's prior is Exponential(1)."""
    if sigma is None:
        piece = (-120, 9, lambda theta: theta - np.exp(theta))
    else:
        piece = (-120, 120, lambda theta: -((theta / sigma) ** 2) / 2)
    return Posterior(skeleton, patients, dlts, [piece], intercept)


def int_crm_posterior(skeleton, patients, dlts, sigma, target):
    def excess(theta, lower, upper):
        return np.exp(np.exp(theta) * np.log([lower, upper])).sum() - 2 * target

    def piece(start, end):
        nearest = np.clip(0, start, end)
        there = stats.truncnorm.logpdf(nearest, start / sigma, end / sigma, scale=sigma)
        return start, end, lambda theta: there - (theta - nearest) * (theta + nearest) / (2 * sigma**2)

    inner = [optimize.bisect(excess, -60, 60, args=pair, xtol=1e-14) for pair in pairwise(skeleton)]
    first, last = np.log(np.log(1 - 1e-5) / np.log(skeleton[0])), np.log(np.log(1e-5) / np.log(skeleton[-1]))
    return Posterior(skeleton, patients, dlts, [piece(*ends) for ends in pairwise([first, *inner, last])])


EXTREMES = [
    {"doses": 5},
    {"doses": 1},
    {"doses": 30},
    {"doses": 3, "skeleton": [1e-300, 1e-20, 0.3]},
    {"doses": 3, "skeleton": [0.3, 0.3001, 0.3002]},
    {"doses": 2, "skeleton": [0.999999, 1 - 1e-12]},
]


def data_sets(doses):
    """(patients, DLTs) per dose: a first cohort, a usual trial, and 1,000 patients with no, some and only DLTs."""
    lowest, highest = np.eye(doses, dtype=int)[[0, -1]]
    yield 3 * lowest, 0 * lowest
    yield 28 * lowest + 12 * highest, 5 * lowest + 6 * highest
    yield 1000 * highest, 0 * highest
    yield 900 * lowest + 100 * highest, 160 * lowest + 22 * highest
    yield 1000 * lowest, 1000 * lowest
