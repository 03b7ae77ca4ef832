"""Models of the DLT probability at one dose: an interval, a prior within it, and an action."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy.special import betainc, betaln

from app.core.arrays import Floats, Ints
from app.core.design import Move

_UNDERFLOW = 1e-250


@dataclass(frozen=True)
class IntervalModel:
    """The prior is Beta(alpha, beta) truncated to the interval, or a mass at `point` if that is given."""

    action: Move
    lower: float
    upper: float
    point: float | None = None
    alpha: float = 1.0
    beta: float = 1.0


def log_beta_integral(alpha: Floats, beta: Floats, lower: Floats, upper: Floats) -> Floats:
    """log of the integral of p^(alpha - 1) (1 - p)^(beta - 1) from lower to upper."""
    # Subtract in the nearer tail: in the other, both terms round to 1.
    mirror = lower > alpha / (alpha + beta)
    a, b = np.where(mirror, beta, alpha), np.where(mirror, alpha, beta)
    start, end = np.where(mirror, 1 - upper, lower), np.where(mirror, 1 - lower, upper)
    mass = np.maximum(betainc(a, b, end) - betainc(a, b, start), 0)
    result = np.array(np.log(np.maximum(mass, _UNDERFLOW)) + betaln(alpha, beta))
    # A model this unlikely can still be the likeliest, if its rivals are point masses far from the data.
    if (far := mass < _UNDERFLOW).any():
        to_start, to_end = (_log_far_tail(a[far], b[far], bound[far]) for bound in (start, end))
        result[far] = to_end + np.log(-np.expm1(to_start - to_end))
    return result


def _log_far_tail(alpha: Floats, beta: Floats, end: Floats) -> Floats:
    """The same integral from 0 to an end far below the mean, by its hypergeometric series."""
    term = total = np.ones_like(end)
    for index in count():
        term = term * end * (alpha + beta + index) / (alpha + 1 + index)
        total = total + term
        if term.max() < 1e-17:
            break
    with np.errstate(divide="ignore"):
        return np.asarray(alpha * np.log(end) + beta * np.log1p(-end) + np.log(total / alpha))


class MarginalLikelihood:
    """log Pr(y DLTs in n patients | model) for each model, without the binomial coefficient."""

    def __init__(self, models: Sequence[IntervalModel]) -> None:
        self._is_point = np.array([model.point is not None for model in models])
        self._points = np.array([model.point for model in models if model.point is not None])
        betas = [(m.alpha, m.beta, m.lower, m.upper) for m in models if m.point is None]
        self._alpha, self._beta, self._lower, self._upper = np.array(betas).reshape(-1, 4).T
        self._log_prior_mass = log_beta_integral(self._alpha, self._beta, self._lower, self._upper)

    def __call__(self, patients: Ints, dlts: Ints) -> Floats:
        with_dlt, without = dlts[:, None], (patients - dlts)[:, None]
        result = np.empty((len(patients), len(self._is_point)))
        result[:, self._is_point] = with_dlt * np.log(self._points) + without * np.log1p(-self._points)
        if len(self._alpha):
            log_mass = log_beta_integral(self._alpha + with_dlt, self._beta + without, self._lower, self._upper)
            result[:, ~self._is_point] = log_mass - self._log_prior_mass
        return result
