"""The continual reassessment method, the paper's model-based benchmark."""

from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from app.core.arrays import Floats, Ints, above, closest_level
from app.core.design import Reasoning, Setting
from app.core.evidence import Evidence
from app.core.families.curve_design import CurveDesign, Grid
from app.core.faults import Fault, invalid, refuse
from app.core.fields import unless_it_is
from app.core.numerics.curves import DEFAULT_SIGMA, Curve, LogisticCurve, PowerCurve, Sigma, SkeletonParameters
from app.core.numerics.quadrature import Quadrature
from app.core.wording import percent, references
from app.core.wording.models import LIKELIHOOD, Formula, figure, skeleton_in_words


class CrmParameters(SkeletonParameters):
    model: Literal["power", "logistic"] = "power"
    intercept: Annotated[float, Field(strict=True, ge=-5, le=10)] | None = None
    """The logistic model's fixed intercept. Default 3."""
    prior: Literal["normal", "exponential"] = "normal"
    """Normal(0, sigma^2) on the log slope, or Exponential(1) on the slope."""
    sigma: Sigma | None = None
    """The SD of the normal prior. Default: the square root of 1.34."""
    estimate: Literal["plug_in", "posterior_mean"] = "plug_in"
    """The curve at the parameter's posterior mean, or each dose's posterior mean toxicity."""
    selection: Literal["closest", "at_or_below_target"] = unless_it_is("closest")
    """The dose whose estimate is closest to the target, or the highest whose estimate is at most the target."""

    def outdated_by(self, changed: set[str]) -> set[str]:
        recalibrate = self.half_width is not None and bool(changed & {"model", "intercept"})
        follows = {"skeleton": recalibrate, "intercept": "model" in changed, "sigma": "prior" in changed}
        return super().outdated_by(changed) | {name for name, outdated in follows.items() if outdated}

    def with_defaults(self) -> "CrmParameters":
        # A parameter that would be ignored is more likely a slip than a wish.
        unused = {"intercept": self.model == "power", "sigma": self.prior == "exponential"}
        refuse(
            Fault((field,), f"Has no part in the {self.model} model with the {self.prior} prior.")
            for field, value in self
            if unused.get(field) and value is not None
        )
        defaults = {"intercept": 3.0, "sigma": DEFAULT_SIGMA}
        missing = (field for field in defaults if not unused[field] and getattr(self, field) is None)
        return self.model_copy(update={field: defaults[field] for field in missing})


class Crm(CurveDesign[CrmParameters]):
    """Continual reassessment method: fits one curve to all doses, and takes the one closest to the target."""

    name = "crm"
    title = "CRM"
    basis = "model"
    parameter_model = CrmParameters

    def __init__(self, parameters: CrmParameters, setting: Setting) -> None:
        parameters = parameters.with_defaults()
        curve: Curve = PowerCurve() if parameters.intercept is None else LogisticCurve(parameters.intercept)
        super().__init__(parameters.with_skeleton(curve, setting), setting)
        assert self.parameters.skeleton is not None
        self.use_curve(curve, self.parameters.skeleton)
        if self.labels[-1] >= 0:
            raise invalid("intercept", f"Too small: the curve cannot reach {self.parameters.skeleton[-1]:g}.")

    def quadrature(self, panel_width: float) -> Quadrature:
        sigma = self.parameters.sigma
        # The likelihood bends sharply only while some dose's toxicity is far from both of its limits.
        start, end = np.log(0.01 / -self.labels[0]), np.log(30 / -self.labels[-1])
        if sigma is None:
            # On the log scale the exponential prior has a long left tail, and a wall on the right,
            # against which the data can press the posterior into a narrow peak.
            start = min(start, 0)
            first, last, prior_width = start - 35, max(end + 1, 8), 0.5
        else:
            # The data can push theta out to `start` or `end`, so the prior must fade away from there.
            first, last = min(start - 5, -np.hypot(start, 8 * sigma)), max(end + 1, np.hypot(end, 8 * sigma))
            prior_width = 2 * sigma
        tail_width = min(2 * prior_width, 2.0)
        return Quadrature([first, start, end, last], [tail_width, min(panel_width, prior_width), tail_width])

    def log_prior(self, quadrature: Quadrature) -> Floats:
        theta, sigma = quadrature.nodes, self.parameters.sigma
        return theta - np.exp(theta) if sigma is None else -0.5 * (theta / sigma) ** 2

    def point_estimates(self, grid: Grid, masses: Floats) -> Floats:
        if self.parameters.estimate == "posterior_mean":
            return super().point_estimates(grid, masses)
        # The mean is taken on the scale on which the prior is stated.
        theta, total = grid.quadrature.nodes, masses.sum(axis=1)
        if self.parameters.prior == "normal":
            return self.toxicity(masses @ theta / total)
        return self.toxicity(np.log(masses @ np.exp(theta) / total))

    def _choice(self, estimates: Floats) -> Ints:
        if self.parameters.selection == "closest":
            return closest_level(estimates, self.setting.target)
        return np.asarray(np.maximum((~above(estimates, self.setting.target)).sum(axis=1), 1))

    def propose(self, evidence: Evidence) -> Ints:
        return self._choice(self.estimated_rates(evidence))

    def protocol_model(self) -> Iterator[str]:
        own = self.parameters
        yield "In the continual reassessment method (CRM), a dose's DLT probability p follows a curve with one slope b:"
        if own.intercept is None:
            yield Formula("ln p = b × ln s  (the power model)")
        else:
            yield Formula(f"logit p = a + b × (logit s − a),  with a fixed at {figure(own.intercept)}")
        if own.sigma is None:
            yield Formula("Prior: b ~ Exponential(1)")
        else:
            yield Formula(f"Prior: ln b ~ Normal(mean 0, standard deviation {figure(own.sigma)})")
        yield from skeleton_in_words(own, self.setting)
        estimate = (
            "the posterior mean of its p"
            if own.estimate == "posterior_mean"
            else f"the curve at the posterior mean of {'b' if own.sigma is None else 'ln b'}"
        )
        choice = (
            "the dose whose estimate is closest to the target; a tie goes to the lower dose"
            if own.selection == "closest"
            else "the highest dose whose estimate is at most the target, or else the lowest dose"
        )
        yield f"{LIKELIHOOD} A dose's estimate is {estimate}. The design proposes {choice}."

    def protocol_references(self) -> Iterator[str]:
        yield references.CRM
        if self.parameters.half_width:
            yield references.CALIBRATION

    def explain(self, evidence: Evidence) -> Reasoning:
        estimates = self.estimated_rates(evidence)
        level = int(self._choice(estimates)[0])
        grounds = "the closest to"
        if self.parameters.selection == "at_or_below_target":
            is_over = above(estimates[0, 0], self.setting.target)
            grounds = "the lowest, though above" if is_over else "the highest that is not above"
        return Reasoning(
            f"From the data at all doses, {self.title} proposes {self.setting.dose(level)}, whose estimated "
            f"DLT rate of {percent(estimates[0, level - 1])} is {grounds} the target of "
            f"{percent(self.setting.target)}."
        )
