"""Array types, and comparisons that rounding error cannot decide."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]

# Far above floating-point noise, and far below any gap between two rates of up to 1,000 patients.
TOLERANCE = 1e-9


def above(value: ArrayLike, bound: ArrayLike) -> Bools:
    """Strictly above: values within TOLERANCE of each other are equal."""
    return np.asarray(np.subtract(value, bound) > TOLERANCE)


def below(value: ArrayLike, bound: ArrayLike) -> Bools:
    return above(bound, value)


def tidy(value: float) -> float:
    """Remove the noise of decimal arithmetic, so that 0.3 - 0.1 is 0.2."""
    return round(value, 12)


def closest_level(toxicity: Floats, target: float) -> Ints:
    """For each row of a rising curve, the level closest to the target. A tie goes to the lower dose."""
    # Midpoints, not distances: estimates of 1e-30 and 1e-20 are equally far from 0.3 in floating point.
    midpoints = (toxicity[:, :-1] + toxicity[:, 1:]) / 2
    levels: Ints = 1 + below(midpoints, target).sum(axis=1)
    return levels
