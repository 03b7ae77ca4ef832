"""The Bayesian logistic regression model of Neuenschwander, Branson and Gsponer."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field
from scipy.special import logit

from app.core.arrays import TOLERANCE, Floats, above, closest_level
from app.core.design import STOP, Reasoning, Setting
from app.core.doses import Dose
from app.core.evidence import Evidence
from app.core.families.two_parameter_design import TwoParameterDesign
from app.core.faults import Fault, refuse
from app.core.fields import NOT_A_PERCENTAGE
from app.core.interval_design import EquivalenceParameters
from app.core.numerics.two_parameter import LogisticModel, LogLikelihood, Posterior
from app.core.wording import percent, references
from app.core.wording.models import LIKELIHOOD, Formula, figure

# A reference dose further than this factor from the ladder is taken for a slip of units.
_MAX_DISTANCE = 100


class BlrmParameters(EquivalenceParameters):
    reference_dose: Dose
    """An amount and its unit, which must be the ladder's."""
    intercept_mean: Annotated[float, Field(strict=True, ge=-10, le=10)] | None = None
    """The prior mean of a, the log odds of a DLT at the reference dose. Default: the target's log odds."""
    intercept_sd: Annotated[float, Field(strict=True, ge=0.3, le=5)] = 2.0
    log_slope_mean: Annotated[float, Field(strict=True, ge=-3, le=3)] = 0.0
    """The prior mean of b."""
    log_slope_sd: Annotated[float, Field(strict=True, ge=0.1, le=2)] = 1.0
    correlation: Annotated[float, Field(strict=True, ge=-0.9, le=0.9)] = 0.0
    """Of a and b in the prior. It is not their covariance."""
    selection: Literal["target_interval", "closest"] = "target_interval"
    """The dose most likely to be in the target interval, or the one whose mean is closest to the target."""
    max_overdose_probability: Annotated[float, Field(strict=True, ge=0.01, le=1), NOT_A_PERCENTAGE] | None = None
    """No dose more likely than this to be above the target interval. Default: 0.25, or 1 (no limit) with `closest`."""

    def outdated_by(self, changed: set[str]) -> set[str]:
        # The lack of a limit that came with `closest` must not outlive it.
        return {"max_overdose_probability"} if "selection" in changed and self.max_overdose_probability == 1 else set()


class _Model(LogisticModel):
    """logit p = a + exp(b) ln(dose / reference dose). The outer parameter is b, and the inner is a."""

    def __init__(self, prior: BlrmParameters, doses: tuple[Dose, ...]) -> None:
        self._prior = prior
        self._log_doses = np.log([dose.amount / prior.reference_dose.amount for dose in doses])
        self._sd_given_slope = prior.intercept_sd * np.sqrt(1 - prior.correlation**2)
        self.sharpness = max(1.0, 0.6 / self._sd_given_slope)

    def _standardised(self, log_slope: Floats) -> Floats:
        return (log_slope - self._prior.log_slope_mean) / self._prior.log_slope_sd

    def _mean_given(self, log_slope: Floats) -> Floats:
        prior = self._prior
        return (prior.intercept_mean or 0) + prior.correlation * prior.intercept_sd * self._standardised(log_slope)

    def log_prior(self, outer: Floats, inner: Floats) -> Floats:
        return np.asarray(
            -0.5 * (((inner - self._mean_given(outer)) / self._sd_given_slope) ** 2 + self._standardised(outer) ** 2)
        )

    def logit_toxicity(self, dose: int, outer: Floats, inner: Floats) -> Floats:
        return np.asarray(inner + np.exp(outer) * self._log_doses[dose])

    def inner_at(self, logits: Floats, outer: Floats) -> Floats:
        return np.asarray(logits - np.exp(outer) * self._log_doses)

    def _reach(self, log_slope: Floats, log_likelihood: LogLikelihood) -> Floats:
        """In prior SDs. The likelihood is at most 1, so its shortfall at the prior mean bounds its pull."""
        return np.sqrt(36 - 2 * log_likelihood(log_slope, self._mean_given(log_slope)))

    def outer_range(self, log_likelihood: LogLikelihood) -> tuple[float, float]:
        mean = self._prior.log_slope_mean
        reach = self._prior.log_slope_sd * float(self._reach(np.array(mean), log_likelihood))
        return max(mean - reach, -20), min(mean + reach, 15)

    def inner_range(self, outer: Floats, log_likelihood: LogLikelihood) -> tuple[Floats, Floats]:
        mean, reach = self._mean_given(outer), self._sd_given_slope * self._reach(outer, log_likelihood)
        return mean - reach, mean + reach


class Blrm(TwoParameterDesign[BlrmParameters]):
    """Bayesian logistic regression: the dose most likely to be on target, among those unlikely to overdose."""

    name = "blrm"
    title = "BLRM"
    parameter_model = BlrmParameters

    def __init__(self, parameters: BlrmParameters, setting: Setting) -> None:
        refuse(_reference_faults(parameters.reference_dose, setting.doses))
        self.lower, self.upper = parameters.interval(setting.target)
        self.limit = parameters.max_overdose_probability or (1.0 if parameters.selection == "closest" else 0.25)
        mean = float(logit(setting.target)) if parameters.intercept_mean is None else parameters.intercept_mean
        super().__init__(
            parameters.model_copy(update={"intercept_mean": mean, "max_overdose_probability": self.limit}), setting
        )
        self.use_model(_Model(self.parameters, setting.doses))

    @classmethod
    def example(cls, setting: Setting) -> dict[str, Any]:
        return {"reference_dose": setting.doses[-1].model_dump()}

    def _probabilities(self, posterior: Posterior) -> Floats:
        under, not_over = posterior.probability_below(self.lower), posterior.probability_below(self.upper)
        return np.array([under, np.maximum(not_over - under, 0), 1 - not_over]).T

    def interval_probabilities(self, evidence: Evidence) -> Floats:
        return self._probabilities(self.posterior(evidence))

    def start_warning(self, evidence: Evidence) -> str:
        level = int(evidence.current[0])
        overdose = self.interval_probabilities(evidence)[level - 1, 2]
        if not above(overdose, self.limit):
            return ""
        return (
            f"The prior gives {self.setting.dose(level)} a probability of overdose of {percent(overdose)}, above the "
            f"limit of {percent(self.limit)}. Check the prior and the reference dose before anyone is treated."
        )

    def _within_limit(self, overdose: Floats) -> int:
        return int(np.cumprod(~above(overdose, self.limit)).sum())

    def highest_within_limit(self, evidence: Evidence) -> int:
        return self._within_limit(self.interval_probabilities(evidence)[:, 2])

    def choose(self, posterior: Posterior) -> int:
        under, on_target, overdose = self._probabilities(posterior).T
        allowed = self._within_limit(overdose)
        if not allowed:
            return STOP
        if self.parameters.selection == "closest":
            return int(closest_level(posterior.means[None, :allowed], self.setting.target)[0])
        if on_target[:allowed].max() < 1e-5:
            # Past the quadrature's precision. All are far too low, or far too high with no limit: take the nearest.
            return max(int((under[:allowed] > 0.5).sum()), 1)
        return int((on_target[:allowed] >= on_target[:allowed].max() - TOLERANCE).argmax()) + 1

    def explain(self, evidence: Evidence) -> Reasoning:
        level, chances = int(self.propose(evidence)[0]), self.interval_probabilities(evidence)

        def overdose(level: int) -> str:
            return f"{percent(chances[level - 1, 2], beside=self.limit)} at {self.setting.dose(level)}"

        risk = f"The probability of an overdose, a DLT rate above {percent(self.upper)}, is"
        limit = f"; the limit is {percent(self.limit)}." if self.limit < 1 else ", and no limit is set."
        if level == STOP:
            return Reasoning(f"{risk} {overdose(1)}{limit}")
        if self.parameters.selection == "closest":
            mean = percent(self.posterior(evidence).means[level - 1])
            grounds = (
                f"whose estimated DLT rate of {mean} is the closest to the target of {percent(self.setting.target)}"
            )
        else:
            grounds = (
                f"the most likely to have a DLT rate from {percent(self.lower)} to {percent(self.upper)} "
                f"(probability {percent(chances[level - 1, 1])})"
            )
        among = "Of the doses within the overdose limit" if self.limit < 1 else "From the data at all doses"
        nearby = " and ".join(map(overdose, range(level, min(level + 1, len(chances)) + 1)))
        return Reasoning(f"{among}, BLRM proposes {self.setting.dose(level)}, {grounds}. {risk} {nearby}{limit}")

    def protocol_model(self) -> Iterator[str]:
        own, lower, upper = self.parameters, figure(self.lower), figure(self.upper)
        yield "In the Bayesian logistic regression model (BLRM), the DLT probability p at the dose d is given by"
        yield Formula(f"logit p = a + exp(b) × ln(d / d*),  with the reference dose d* = {own.reference_dose}")
        yield (
            f"The prior of (a, b) is bivariate normal. The mean of a is {figure(own.intercept_mean or 0)}, and its "
            f"standard deviation {figure(own.intercept_sd)}; those of b are {figure(own.log_slope_mean)} and "
            f"{figure(own.log_slope_sd)}; their correlation is {figure(own.correlation)}. {LIKELIHOOD}"
        )
        if self.limit < 1:
            yield "A dose is within the overdose limit if, at it and at every lower dose,"
            yield Formula(f"Pr(p > {upper} | data) ≤ {figure(self.limit)}")
        choice = (
            "whose posterior mean of p is closest to the target"
            if own.selection == "closest"
            else f"with the highest posterior probability that p is from {lower} to {upper}"
        )
        among = "Of those doses" if self.limit < 1 else "No overdose limit is set. Of all doses"
        yield f"{among}, the design proposes the one {choice}. A tie goes to the lower dose."

    def protocol_stop(self) -> str:
        return (self.limit < 1) * (
            "The trial stops with no MTD if no dose is within the overdose limit: that is, if the lowest dose's DLT "
            f"rate is above {percent(self.upper)} with a posterior probability over {percent(self.limit)}."
        )

    def protocol_completion(self) -> str:
        return ""

    def protocol_references(self) -> Iterator[str]:
        yield references.BLRM


def _reference_faults(reference: Dose, doses: tuple[Dose, ...]) -> list[Fault]:
    if reference.unit != doses[0].unit:
        detail = f"Must be the ladder's unit, {doses[0].unit!r}, not {reference.unit!r}. Units are never converted."
        return [Fault(("reference_dose", "unit"), detail)]
    if not doses[0].amount / _MAX_DISTANCE <= reference.amount <= doses[-1].amount * _MAX_DISTANCE:
        detail = (
            f"{reference} is over {_MAX_DISTANCE} times outside the ladder, {doses[0]} to {doses[-1]}. Check its unit."
        )
        return [Fault(("reference_dose", "amount"), detail)]
    return []
