"""The six metrics of the paper's Table 4, and their standard errors."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from app.core.arrays import Bools, Floats, above, below
from app.simulation.expectations import Expectations

MtdDefinition = Literal["interval", "closest"]


@dataclass(frozen=True)
class Truth:
    """Each is (scenarios, doses)."""

    is_mtd: Bools
    is_above: Bools

    @classmethod
    def of(cls, toxicity: Floats, target: float, interval: tuple[float, float], definition: MtdDefinition) -> "Truth":
        if definition == "closest":
            distance = np.abs(toxicity - target)
            nearest = ~above(distance, distance.min(axis=1, keepdims=True))
            is_mtd = nearest & ~above(toxicity, np.where(nearest, toxicity, 1).min(axis=1, keepdims=True))
        else:
            inside = ~below(toxicity, interval[0]) & ~above(toxicity, interval[1])
            levels = np.arange(1, toxicity.shape[1] + 1)
            highest_below = (below(toxicity, target) * levels).max(axis=1, keepdims=True)
            is_mtd = np.where(inside.any(axis=1, keepdims=True), inside, levels == highest_below)
        # By toxicity, not by level: the same on a rising curve, and still the harmful doses on any other.
        ceiling = np.where(is_mtd, np.maximum(toxicity, target), -1).max(axis=1, keepdims=True)
        return cls(is_mtd, ~is_mtd & above(toxicity, ceiling))


def _shares(truth: Truth) -> dict[str, Bools]:
    """For each metric that is a share of all patients, which counts it adds up."""
    none = np.zeros_like(truth.is_mtd)
    return {
        "patients_at_mtd": np.hstack([truth.is_mtd, none]),
        "patients_above_mtd": np.hstack([truth.is_above, none]),
        "dlt_rate": np.hstack([none, ~none]),
    }


def sample_size(expected: Expectations) -> Floats:
    return np.asarray(expected.counts[:, : expected.counts.shape[1] // 2].sum(axis=1))


def correct_share(selection: Floats, is_right: Bools) -> Floats:
    """Where no dose is right, selecting nothing is."""
    return np.minimum(np.where(is_right.any(axis=1), (selection[:, 1:] * is_right).sum(axis=1), selection[:, 0]), 1)


def metrics(expected: Expectations, truth: Truth) -> dict[str, Floats]:
    nothing, doses = expected.selection[:, 0], expected.selection[:, 1:]
    total = np.maximum(sample_size(expected), 1e-300)
    values = {
        "correct_selection": correct_share(expected.selection, truth.is_mtd),
        "selection_above_mtd": (doses * truth.is_above).sum(axis=1),
        **{name: (expected.counts * part).sum(axis=1) / total for name, part in _shares(truth).items()},
        "no_selection": nothing,
    }
    return {name: np.minimum(value, 1) for name, value in values.items()}


def proportion_error(proportion: Floats, trials: int) -> Floats:
    return np.sqrt(proportion * (1 - proportion) / trials)


def sum_error(covariance: Floats, weights: Floats, trials: int) -> Floats:
    """The standard error of the mean of a weighted sum of the counts."""
    return np.asarray(np.sqrt(np.maximum(np.einsum("si,sij,sj->s", weights, covariance, weights), 0) / trials))


def patient_weights(truth: Truth) -> Floats:
    return np.hstack([np.ones(truth.is_mtd.shape), np.zeros(truth.is_mtd.shape)])


def metric_errors(expected: Expectations, truth: Truth, trials: int) -> dict[str, Floats]:
    assert expected.count_covariance is not None
    values, total = metrics(expected, truth), np.maximum(sample_size(expected), 1e-300)
    errors = {name: proportion_error(value, trials) for name, value in values.items()}
    for name, part in _shares(truth).items():
        # A share is a ratio of two means: the delta method.
        weights = part - values[name][:, None] * patient_weights(truth)
        errors[name] = sum_error(expected.count_covariance, weights, trials) / total
    return errors
