"""Where each of several distribution functions reaches a probability: the middle of one of 2^15 equal cells."""

from collections.abc import Callable
from itertools import count

import numpy as np
from scipy.special import expit, logit, ndtri

from app.core.arrays import Bools, Floats

_HALVINGS = 15
_CELLS = 2.0**_HALVINGS
_GUESSES = 8


def crossing(cdf: Callable[[Floats], Floats], probability: float, low: Floats, high: Floats) -> Floats:
    """By bisection."""
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_past = cdf(middle) >= probability
        low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
    return (low + high) / 2


def rate_quantiles(cdf: Callable[[Floats, Bools], Floats], probability: float, means: Floats) -> Floats:
    """What `crossing` gives from 0 to 1, in a third of the steps. `cdf` answers only for those that are marked.

    A rate's logit is nearly normal, so a secant on those scales lands close.
    """
    low, high, wanted = np.zeros_like(means), np.full_like(means, _CELLS), ndtri(probability)
    guess, last_x, last_z = means * _CELLS, np.full_like(means, np.nan), np.zeros_like(means)
    for step in count():
        if not (unsettled := high - low > 1).any():
            break
        is_usable = (step < _GUESSES) & (guess >= low - 1) & (guess <= high + 1)
        edge = np.clip(np.rint(np.where(is_usable, guess, (low + high) / 2)), low + 1, np.maximum(high - 1, 1))
        reached = np.full_like(means, 0.5)
        reached[unsettled] = cdf(edge / _CELLS, unsettled)
        is_past = reached >= probability
        low, high = np.where(unsettled & ~is_past, edge, low), np.where(unsettled & is_past, edge, high)
        x, z = logit(edge / _CELLS), ndtri(reached)
        with np.errstate(all="ignore"):  # A guess that is no number is not used.
            spread = (x - last_x) / (z - last_z) if step else 0.25
            guess, last_x, last_z = expit(x + (wanted - z) * spread) * _CELLS, x, z
    return (low + high) / 2 / _CELLS
