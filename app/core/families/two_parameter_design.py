"""Designs that fit a two-parameter logistic curve to the doses' amounts."""

from abc import abstractmethod
from functools import lru_cache

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.design import CurveFittingDesign, ParametersT
from app.core.evidence import Evidence
from app.core.numerics.two_parameter import LogisticModel, Posterior

REMEMBERED_CHOICES = 200_000

Counts = tuple[int, ...]


class TwoParameterDesign(CurveFittingDesign[ParametersT]):
    """Call `use_model` in `__init__`, and implement `choose`."""

    basis = "model"
    cost = 100
    stop_reason = "No dose meets the overdose limit."

    def use_model(self, model: LogisticModel) -> None:
        self._fit = lru_cache(maxsize=2)(lambda patients, dlts: Posterior(model, np.array(patients), np.array(dlts)))
        self._choice = lru_cache(maxsize=REMEMBERED_CHOICES)(
            lambda patients, dlts: self.choose(self._fit(patients, dlts))
        )

    @abstractmethod
    def choose(self, posterior: Posterior) -> int:
        """A level, or STOP."""

    @staticmethod
    def _rows(evidence: Evidence) -> list[tuple[Counts, Counts]]:
        return list(zip(map(tuple, evidence.patients.tolist()), map(tuple, evidence.dlts.tolist()), strict=True))

    def posterior(self, evidence: Evidence) -> Posterior:
        """For a batch of one."""
        return self._fit(*self._rows(evidence)[0])

    def propose(self, evidence: Evidence) -> Ints:
        return np.array([self._choice(*row) for row in self._rows(evidence)], dtype=np.int16)

    def estimated_rates(self, evidence: Evidence) -> Floats:
        return np.array([self._fit(*row).means for row in self._rows(evidence)])

    def prob_lowest_dose_above(self, evidence: Evidence, rate: float) -> Floats:
        return np.array([1 - self._fit(*row).probability_below(rate)[0] for row in self._rows(evidence)])

    def estimate(self, evidence: Evidence) -> Floats:
        posterior = self.posterior(evidence)
        return np.array([posterior.means, posterior.quantiles(0.025), posterior.quantiles(0.975)]).T
