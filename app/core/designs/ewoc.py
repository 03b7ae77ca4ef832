"""Escalation with overdose control, in the parameterisation of Babb, Rogatko and Zacks."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.special import log_expit, logit

from app.core.arrays import Floats, above
from app.core.design import STOP, Parameters, Reasoning, Setting
from app.core.evidence import Evidence
from app.core.families.two_parameter_design import TwoParameterDesign
from app.core.faults import Fault, refuse
from app.core.fields import NOT_A_PERCENTAGE
from app.core.numerics.crossings import crossing
from app.core.numerics.two_parameter import LogisticModel, LogLikelihood, Posterior
from app.core.wording import number, percent, references
from app.core.wording.models import LIKELIHOOD, Formula, figure

Amount = Annotated[float, Field(strict=True, ge=0, le=1e16)]
Shape = Annotated[float, Field(strict=True, ge=1, le=50)]
_TINY = 1e-12


class EwocParameters(Parameters):
    feasibility: Annotated[float, Field(strict=True, ge=0.01, le=0.5), NOT_A_PERCENTAGE] = 0.25
    """No dose more likely than this to be above the MTD."""
    min_dose: Amount = 0.0
    """The lowest that the MTD can be, in the ladder's unit."""
    max_dose: Amount | None = None
    """The highest that the MTD can be. Default: twice the top dose."""
    mtd_prior: tuple[Shape, Shape] = (1.0, 1.0)
    """The beta prior of the MTD, scaled to run from min_dose to max_dose."""
    rho_prior: tuple[Shape, Shape] = (1.0, 1.0)
    """The beta prior of the DLT rate at min_dose, scaled to run from 0 to the target."""


def _steepness(outer: Floats) -> Floats:
    return np.exp(outer - np.exp(-outer - 2))


class _Model(LogisticModel):
    """logit p = logit(target) + s (x / gamma - 1), where dose x and the MTD gamma are scaled to run from 0 to 1.

    s is logit(target) - logit(rho). The outer parameter is ln s, with its long, dull left tail drawn in. The inner is
    -ln(gamma + offset), which spreads the nodes evenly over doses of any magnitude.
    """

    def __init__(self, prior: EwocParameters, scaled_doses: Floats, target: float) -> None:
        self._prior, self._doses, self._target = prior, scaled_doses, target
        self._offset = float(scaled_doses[scaled_doses > 0].min(initial=1)) / 20

    def _mtd(self, inner: Floats) -> Floats:
        return np.clip(np.exp(-inner) - self._offset, _TINY * self._offset, 1 - _TINY)

    def inner_of(self, mtd: Floats) -> Floats:
        return -np.log(mtd + self._offset)

    def log_prior(self, outer: Floats, inner: Floats) -> Floats:
        logit_rho = logit(self._target) - _steepness(outer)
        log_rho = log_expit(logit_rho)
        (a, b), (c, d) = self._prior.rho_prior, self._prior.mtd_prior
        room = np.maximum(self._target - np.exp(log_rho), 1e-300)
        # The last terms are the Jacobians.
        stretch = np.log(_steepness(outer)) + np.log1p(np.exp(-outer - 2))
        of_rho = (a - 1) * log_rho + (b - 1) * np.log(room) + log_rho + log_expit(-logit_rho) + stretch
        shape = 0 if c == d == 1 else (c - 1) * np.log(mtd := self._mtd(inner)) + (d - 1) * np.log1p(-mtd)
        return np.asarray(of_rho + shape - inner)

    def logit_toxicity(self, dose: int, outer: Floats, inner: Floats) -> Floats:
        return np.asarray(logit(self._target) + _steepness(outer) * (self._doses[dose] / self._mtd(inner) - 1))

    def inner_at(self, logits: Floats, outer: Floats) -> Floats:
        ratio = 1 + (logits - logit(self._target)) / _steepness(outer)
        # A rate below rho needs an MTD beyond any in the range.
        return self.inner_of(np.where(ratio > 0, self._doses / np.maximum(ratio, _TINY), 2))

    def outer_range(self, log_likelihood: LogLikelihood) -> tuple[float, float]:
        return -5, 8

    def inner_range(self, outer: Floats, log_likelihood: LogLikelihood) -> tuple[Floats, Floats]:
        return self.inner_of(np.ones_like(outer)), self.inner_of(np.zeros_like(outer))


class Ewoc(TwoParameterDesign[EwocParameters]):
    """Escalation with overdose control: the highest dose that is unlikely to be above the MTD."""

    name = "ewoc"
    title = "EWOC"
    parameter_model = EwocParameters

    def __init__(self, parameters: EwocParameters, setting: Setting) -> None:
        lowest, top = setting.doses[0], setting.doses[-1]
        self.low, self.high = (
            parameters.min_dose,
            2 * top.amount if parameters.max_dose is None else parameters.max_dose,
        )
        faults = [Fault(("min_dose",), f"Must be at most the lowest dose, {lowest}.")] * (self.low > lowest.amount)
        if self.high < top.amount or self.high <= self.low:
            faults.append(Fault(("max_dose",), f"Must be above min_dose, and at least the top dose, {top}."))
        refuse(faults)
        super().__init__(parameters.model_copy(update={"max_dose": self.high}), setting)
        self._scaled = (np.array([dose.amount for dose in setting.doses]) - self.low) / (self.high - self.low)
        self._model = _Model(self.parameters, self._scaled, setting.target)
        self.use_model(self._model)

    def _mtd_below(self, posterior: Posterior, scaled: Floats) -> Floats:
        return 1 - posterior.probability_inner_below(self._model.inner_of(scaled)[None])

    def choose(self, posterior: Posterior) -> int:
        feasible = ~above(self._mtd_below(posterior, self._scaled), self.parameters.feasibility)
        return int(np.cumprod(feasible).sum()) or STOP

    def highest_within_limit(self, evidence: Evidence) -> int:
        return max(int(self.propose(evidence)[0]), 0)

    def explain(self, evidence: Evidence) -> Reasoning:
        posterior, level, limit = self.posterior(evidence), int(self.propose(evidence)[0]), self.parameters.feasibility
        chances = self._mtd_below(posterior, self._scaled)
        shown = [1] if level == STOP else range(level, min(level + 1, len(chances)) + 1)
        risks = " and ".join(f"{percent(chances[d - 1], beside=limit)} at {self.setting.dose(d)}" for d in shown)
        quantile = crossing(lambda scaled: self._mtd_below(posterior, scaled), limit, np.zeros(1), np.ones(1))[0]
        amount = number(float(f"{self.low + quantile * (self.high - self.low):.3g}"))
        text = (
            f"The probability of being above the MTD is {risks}, and reaches the limit of {percent(limit)} "
            f"at about {amount} {self.setting.doses[0].unit}."
        )
        return Reasoning(
            text if level == STOP else f"{text} EWOC proposes {self.setting.dose(level)}, the highest dose within it."
        )

    def protocol_model(self) -> Iterator[str]:
        own, target, unit = self.parameters, figure(self.setting.target), self.setting.doses[0].unit
        low, high = number(self.low), number(self.high)
        yield (
            f"In escalation with overdose control (EWOC), let γ be the MTD, which lies from {low} to {high} {unit}, "
            f"and ρ the DLT probability at {low} {unit}. The DLT probability p at the dose d is given by"
        )
        yield Formula(f"logit p = logit ρ + (logit {target} − logit ρ) × (d − {low}) / (γ − {low})")
        of_mtd, of_rho = (", ".join(map(figure, shapes)) for shapes in (own.mtd_prior, own.rho_prior))
        yield (
            f"The priors are independent: Beta({of_mtd}) for γ, scaled to its range, and Beta({of_rho}) for ρ, scaled "
            f"to run from 0 to {target}. {LIKELIHOOD} The design proposes the highest dose d within the overdose limit:"
        )
        yield Formula(f"Pr(γ < d | data) ≤ {figure(own.feasibility)}")

    def protocol_stop(self) -> str:
        return (
            "The trial stops with no MTD if no dose is within the overdose limit: that is, if the lowest dose is above "
            f"the MTD with a posterior probability over {percent(self.parameters.feasibility)}."
        )

    def protocol_completion(self) -> str:
        return ""

    def protocol_references(self) -> Iterator[str]:
        yield references.EWOC
