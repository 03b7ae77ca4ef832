"""The Bayes rule of Duan, Yuan, Ji and Mueller. Designs supply only its models."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.core.arrays import TOLERANCE, Floats, Ints


@dataclass(frozen=True)
class Verdict:
    posterior: Floats
    """(rows, models)"""
    expected_loss: Floats
    """(rows, models)"""
    choice: Ints
    """(rows,): the index of the model with the least expected loss."""


class BayesRule:
    """Chooses, among K models, the one with the least posterior expected loss."""

    def __init__(
        self,
        tie_order: Sequence[int],
        weights: Sequence[float] | None = None,
        loss: Sequence[Sequence[float]] | None = None,
    ) -> None:
        """`tie_order` lists every model's index, the winner of a tie first.

        `weights` are the prior odds of the models, equal by default. `loss[i][j]` is the loss of
        choosing model i when model j is true, 0-1 loss by default.
        """
        count = len(tie_order)
        self._tie_order = np.array(tie_order)
        self._log_weights = np.zeros(count) if weights is None else np.log(weights)
        self._loss = 1 - np.eye(count) if loss is None else np.array(loss, dtype=float)

    def decide(self, log_marginal_likelihood: Floats) -> Verdict:
        """Takes log Pr(data | model) as (rows, models), up to a constant in each row."""
        log_joint = log_marginal_likelihood + self._log_weights
        joint = np.exp(log_joint - log_joint.max(axis=1, keepdims=True))
        posterior = joint / joint.sum(axis=1, keepdims=True)
        expected_loss = posterior @ self._loss.T
        tied = expected_loss <= expected_loss.min(axis=1, keepdims=True) * (1 + TOLERANCE)
        choice = self._tie_order[tied[:, self._tie_order].argmax(axis=1)]
        return Verdict(posterior, expected_loss, choice)
