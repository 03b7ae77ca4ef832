"""Designs that fit a one-parameter curve to all doses: the posterior of theta, by quadrature."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Floats
from app.core.design import CurveFittingDesign, ParametersT
from app.core.evidence import Evidence
from app.core.numerics.curves import Curve
from app.core.numerics.quadrature import PANEL_SDS, Quadrature

# Rows times nodes in one block: small enough to stay in the processor's cache.
_BLOCK_CELLS = 100_000
# exp() of anything lower adds nothing to a sum whose largest term is 1, and subnormal numbers are slow.
_NEGLIGIBLE = -600.0


@dataclass(frozen=True)
class Grid:
    quadrature: Quadrature
    log_prior: Floats
    """(nodes,): the prior density times the quadrature weight."""
    log_outcomes: Floats
    """(2 * doses, nodes): log toxicity at each dose, then log(1 - toxicity)."""
    toxicity: Floats
    """(doses, nodes)"""
    counts_pending: bool

    def masses(self, evidence: Evidence) -> Floats:
        """(rows, nodes): the posterior mass at each node, scaled so that the largest is 1."""
        counts = np.hstack([evidence.dlts, evidence.patients - evidence.dlts]).astype(float)
        log_mass = counts @ self.log_outcomes
        log_mass += self.log_prior
        if self.counts_pending and evidence.pending_levels is not None and evidence.pending_follow_up is not None:
            for levels, shares in zip(evidence.pending_levels.T, evidence.pending_follow_up.T, strict=True):
                rows = np.flatnonzero(levels)
                # The chance of no DLT so far, if DLTs are spread evenly over the window.
                log_mass[rows] += np.log(np.maximum(1 - shares[rows, None] * self.toxicity[levels[rows] - 1], 1e-300))
        log_mass -= log_mass.max(axis=1, keepdims=True)
        return np.asarray(np.exp(np.maximum(log_mass, _NEGLIGIBLE, out=log_mass), out=log_mass))


class CurveDesign(CurveFittingDesign[ParametersT]):
    """Call `use_curve` in `__init__`, and supply the prior."""

    ends_trials = False

    def use_curve(self, curve: Curve, skeleton: tuple[float, ...]) -> None:
        self.curve = curve
        self.labels = curve.labels(np.array(skeleton))
        self._grids: dict[int, Grid] = {}

    @abstractmethod
    def quadrature(self, panel_width: float) -> Quadrature:
        """Nodes for theta. `panel_width` resolves the likelihood; the prior may need less."""

    @abstractmethod
    def log_prior(self, quadrature: Quadrature) -> Floats:
        """The log prior density at the nodes, up to a constant."""

    def toxicity(self, theta: Floats) -> Floats:
        """(len(theta), doses)"""
        return np.exp(self.curve.log_toxicity(np.exp(theta)[:, None] * self.labels))

    def grid(self, evidence: Evidence) -> Grid:
        """A grid fine enough for the largest trial in the batch: more patients give a narrower posterior."""
        patients, capacity = int(evidence.patients.sum(axis=1).max(initial=0)), 40
        if self.time_to_event and evidence.pending_levels is not None:
            patients += evidence.pending_levels.shape[1]
        while capacity < patients:
            capacity *= 3
        if capacity not in self._grids:
            quadrature = self.quadrature(PANEL_SDS / np.sqrt(capacity * self.curve.information))
            scaled = self.labels[:, None] * np.exp(quadrature.nodes)
            log_toxicity = self.curve.log_toxicity(scaled)
            self._grids[capacity] = Grid(
                quadrature,
                self.log_prior(quadrature) + quadrature.log_weights,
                np.vstack([log_toxicity, self.curve.log_tolerability(scaled)]),
                np.exp(log_toxicity),
                self.time_to_event,
            )
        return self._grids[capacity]

    def summarise(self, evidence: Evidence, summary: Callable[[Grid, Floats], NDArray[Any]]) -> NDArray[Any]:
        """`summary(grid, masses)` over the rows, a block at a time to bound the memory."""
        grid = self.grid(evidence)
        rows = max(1, _BLOCK_CELLS // len(grid.log_prior))
        if len(evidence) <= rows:
            return summary(grid, grid.masses(evidence))
        blocks = (evidence.take(slice(start, start + rows)) for start in range(0, len(evidence), rows))
        return np.concatenate([summary(grid, grid.masses(block)) for block in blocks])

    def point_estimates(self, grid: Grid, masses: Floats) -> Floats:
        """(rows, doses): the posterior mean toxicities."""
        return np.asarray(masses @ grid.toxicity.T / masses.sum(axis=1, keepdims=True))

    def estimated_rates(self, evidence: Evidence) -> Floats:
        return self.summarise(evidence, self.point_estimates)

    def prob_lowest_dose_above(self, evidence: Evidence, rate: float) -> Floats:
        # Toxicity falls as theta rises. A logistic curve has a ceiling, and so may never reach the rate.
        slope = self.curve.labels(np.array([rate]))[0] / self.labels[0]
        if slope <= 0:
            return np.zeros(len(evidence))

        def share_below(grid: Grid, masses: Floats) -> Floats:
            below = grid.quadrature.mass_below(masses)(np.full((len(masses), 1), np.log(slope)))
            return np.asarray(np.clip(below[:, 0] / masses.sum(axis=1), 0, 1))

        return self.summarise(evidence, share_below)

    def estimate(self, evidence: Evidence) -> Floats:
        grid = self.grid(evidence)
        masses = grid.masses(evidence)
        posterior = masses[0] / masses.sum()
        # Toxicity falls as theta rises, so theta's quantiles give every dose's interval.
        ends = np.array([grid.quadrature.quantile(posterior, share) for share in (0.975, 0.025)])
        return np.vstack([self.point_estimates(grid, masses), self.toxicity(ends)]).T
