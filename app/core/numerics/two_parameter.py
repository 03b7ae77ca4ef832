"""The posterior of a two-parameter logistic model, by quadrature that finds its own region.

The data can squeeze the posterior into a thin, curved ridge far from the prior, which no fixed grid resolves.
So each value of the outer parameter gets its own window of the inner one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.special import logit

from app.core.arrays import Bools, Floats, Ints
from app.core.caching import cached_property
from app.core.numerics.crossings import rate_quantiles
from app.core.numerics.quadrature import Quadrature

# Where the log density is this far below its peak, what is left out is under one part in a million.
_DEPTH = 15.0
_SCAN = np.linspace(0, 1, 17)
_MAX_SCANS = 12
_WINDOW = Quadrature([0, 1], [1 / 6])

LogLikelihood = Callable[[Floats, Floats], Floats]


class LogisticModel(ABC):
    """Toxicity must rise with the inner parameter. Arrays broadcast against each other."""

    sharpness = 1.0
    """How much finer the outer nodes must be, because of a tight prior."""

    @abstractmethod
    def log_prior(self, outer: Floats, inner: Floats) -> Floats:
        """Up to a constant."""

    @abstractmethod
    def logit_toxicity(self, dose: int, outer: Floats, inner: Floats) -> Floats:
        """`dose` is an index from 0."""

    @abstractmethod
    def inner_at(self, logits: Floats, outer: Floats) -> Floats:
        """The inner parameter at which each dose has this logit. Doses run along the last axis."""

    @abstractmethod
    def outer_range(self, log_likelihood: LogLikelihood) -> tuple[float, float]:
        """Wide enough to hold the posterior."""

    @abstractmethod
    def inner_range(self, outer: Floats, log_likelihood: LogLikelihood) -> tuple[Floats, Floats]: ...


def _narrowed(log_density: Callable[[Floats], Floats], low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """For each row, the part of its range that holds its mass, and its peak. The ends are (rows, 1)."""
    for _ in range(_MAX_SCANS):
        values = log_density(low + (high - low) * _SCAN)
        peak = values.max(axis=1, keepdims=True)
        held = values > peak - _DEPTH
        if len(values) == 1:
            # The outer parameter may have a second mode, which so coarse a scan sees only as a low bump.
            sides = np.pad(values[0], 1, constant_values=-np.inf)
            held |= (values > np.maximum(sides[:-2], sides[2:])) & (values > peak - 1000)
        first = _SCAN[np.maximum(held.argmax(axis=1, keepdims=True) - 1, 0)]
        last = 1 - _SCAN[np.maximum(held[:, ::-1].argmax(axis=1, keepdims=True) - 1, 0)]
        low, high = low + (high - low) * first, low + (high - low) * last
        # A row far below the others counts for nothing, however roughly it is known.
        if (last - first)[peak > peak.max() - 1000].min() > 0.5:
            break
    return low, high, peak


def _log_of_one_plus_exp(values: Floats) -> Floats:
    """Several times faster than logaddexp. Past 40, the 1 or the exponential is lost anyway."""
    result = np.asarray(np.clip(values, -40, 40))
    np.exp(result, out=result)
    result += 1
    return np.maximum(np.log(result, out=result), values, out=result)


def _expit(logits: Floats) -> Floats:
    """Quicker than SciPy's."""
    odds = np.exp(np.clip(logits, -700, 700))
    return np.asarray(odds / (1 + odds))


class Posterior:
    def __init__(self, model: LogisticModel, patients: Ints, dlts: Ints) -> None:
        self._model, self._doses = model, len(patients)
        self._data = [(int(dose), int(patients[dose]), int(dlts[dose])) for dose in np.flatnonzero(patients)]
        start, end = (np.array([[bound]]) for bound in model.outer_range(self._log_likelihood))
        start, end, _ = _narrowed(lambda outer: self._log_marginal(outer.T).T, start, end)
        # Evenly spaced nodes suit a smooth integrand that vanishes at both ends. Its features narrow with the data.
        count = max(48, int((end - start).item() * 2 * model.sharpness * np.sqrt(patients.sum() + 4)))
        self._outer = np.linspace(start.item(), end.item(), count)[:, None]
        self._low, high, _ = self._windows(self._outer)
        self._width = high - self._low
        self._inner = self._low + self._width * _WINDOW.nodes
        log_mass = self._log_density(self._outer, self._inner) + _WINDOW.log_weights + np.log(self._width)
        self._masses = np.exp(np.maximum(log_mass - log_mass.max(), -100))
        self._masses /= self._masses.sum()
        self._mass_below = _WINDOW.mass_below(self._masses)
        self._below: dict[float, Floats] = {}

    def _log_likelihood(self, outer: Floats, inner: Floats) -> Floats:
        total = np.zeros(np.broadcast(outer, inner).shape)
        for dose, patients, dlts in self._data:
            logits = self._model.logit_toxicity(dose, outer, inner)
            total -= patients * _log_of_one_plus_exp(logits)
            if dlts:
                total += dlts * logits
        return total

    def _log_density(self, outer: Floats, inner: Floats) -> Floats:
        return self._log_likelihood(outer, inner) + self._model.log_prior(outer, inner)

    def _windows(self, outer: Floats) -> tuple[Floats, Floats, Floats]:
        low, high = self._model.inner_range(outer, self._log_likelihood)
        return _narrowed(lambda inner: self._log_density(outer, inner), low, high)

    def _log_marginal(self, outer: Floats) -> Floats:
        """Roughly."""
        low, high, peak = self._windows(outer)
        return np.asarray(peak + np.log(high - low))

    def probability_inner_below(self, values: Floats) -> Floats:
        """`values` is (outer nodes or 1, any number)."""
        shares = self._mass_below((values - self._low) / self._width)
        return np.asarray(np.clip(shares.sum(axis=0), 0, 1))

    def probability_below(self, toxicity: float) -> Floats:
        """For each dose, the probability that its toxicity is below this."""
        if toxicity not in self._below:
            inner = self._model.inner_at(np.asarray(logit(toxicity)), self._outer)
            self._below[toxicity] = self.probability_inner_below(inner)
        return self._below[toxicity]

    @cached_property
    def means(self) -> Floats:
        curves = (_expit(self._model.logit_toxicity(dose, self._outer, self._inner)) for dose in range(self._doses))
        return np.minimum([np.vdot(self._masses, curve) for curve in curves], 1)

    def quantiles(self, probability: float) -> Floats:
        """Of each dose's toxicity."""

        def cdf(toxicities: Floats, doses: Bools) -> Floats:
            return self.probability_inner_below(self._model.inner_at(logit(toxicities), self._outer)[:, doses])

        return rate_quantiles(cdf, probability, self.means)
