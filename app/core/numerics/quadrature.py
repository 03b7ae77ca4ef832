"""Composite Gauss-Legendre quadrature on a line."""

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np
from numpy.polynomial import legendre

from app.core.arrays import Floats

_ORDER = 12
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
_FINE = np.linspace(-1, 1, 513)

# Twelve nodes integrate a normal density to about 1e-12 over a panel this many SDs wide.
PANEL_SDS = 4.0


@cache
def _partial_integrals() -> Floats:
    """(fine points, nodes): turns a panel's node masses into the integral up to each fine point."""
    basis = np.linalg.inv(legendre.legvander(_NODES, _ORDER - 1))
    return np.ascontiguousarray(legendre.legval(_FINE, legendre.legint(basis, lbnd=-1)).T / _WEIGHTS)


class Quadrature:
    """Nodes over consecutive segments. No panel straddles a break, so the integrand may jump there."""

    def __init__(self, breaks: Sequence[float], panel_widths: Sequence[float]) -> None:
        segments = [
            np.linspace(start, end, int(np.ceil((end - start) / width)) + 1)[:-1]
            for start, end, width in zip(breaks[:-1], breaks[1:], panel_widths, strict=True)
        ]
        edges = np.append(np.concatenate(segments), breaks[-1])
        self._edges = edges
        self._centres, self._half_widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        self.nodes: Floats = (self._centres[:, None] + self._half_widths[:, None] * _NODES).ravel()
        self.log_weights: Floats = np.log(self._half_widths[:, None] * _WEIGHTS).ravel()

    def mass_below(self, masses: Floats) -> Callable[[Floats], Floats]:
        """For (rows, nodes) masses: what gives each row's integral up to each of its (rows, any number) points."""
        panels = masses.reshape(len(masses), -1, _ORDER)
        totals = panels.sum(axis=2)
        return partial(self._mass_below, panels.reshape(-1, _ORDER), (totals.cumsum(axis=1) - totals).ravel())

    def _mass_below(self, panels: Floats, earlier: Floats, points: Floats) -> Floats:
        points = np.clip(points, self._edges[0], self._edges[-1])
        panel = np.minimum(np.searchsorted(self._edges, points, side="right") - 1, len(self._centres) - 1)
        place = (points - self._edges[panel]) / (2 * self._half_widths[panel]) * (len(_FINE) - 1)
        step = np.minimum(place.astype(np.intp), len(_FINE) - 2)
        index, table = panel + np.arange(0, len(panels), len(self._centres))[:, None], _partial_integrals()
        own = panels.take(index, axis=0)
        before, after = (np.einsum("rpn,rpn->rp", own, table.take(step + offset, axis=0)) for offset in (0, 1))
        return np.asarray(earlier.take(index) + before + (place - step) * (after - before))

    def quantile(self, masses: Floats, probability: float) -> float:
        """A quantile of the distribution with these masses, which sum to 1, at the nodes."""
        panels = masses.reshape(-1, _ORDER)
        cumulative = np.cumsum(panels.sum(axis=1))
        panel = int(np.searchsorted(cumulative, probability))
        within = probability - (cumulative[panel - 1] if panel else 0.0)
        offset = np.interp(within, _partial_integrals() @ panels[panel], _FINE)
        return float(self._centres[panel] + self._half_widths[panel] * offset)
