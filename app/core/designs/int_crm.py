"""Int-CRM (the paper's Theorem 2)."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.bayes import BayesRule, Verdict
from app.core.design import CandidateModel, Reasoning, Setting, move_between
from app.core.evidence import Evidence
from app.core.families.curve_design import CurveDesign, Grid
from app.core.faults import invalid
from app.core.numerics.curves import DEFAULT_SIGMA, PowerCurve, Sigma, SkeletonParameters
from app.core.numerics.quadrature import Quadrature
from app.core.wording import listed, percent, references
from app.core.wording.models import LIKELIHOOD, Formula, figure, skeleton_in_words

# Theta runs from where every dose's toxicity is within this of 1 to where every one is within it of 0.
_EXTREME_TOXICITY = 1e-5


class IntCrmParameters(SkeletonParameters):
    sigma: Sigma = DEFAULT_SIGMA
    """The SD of the normal prior on theta, before it is truncated to each dose's interval."""


class IntCrm(CurveDesign[IntCrmParameters]):
    """Interval CRM: fits the power curve, and takes the dose most likely to be the closest to the target."""

    name = "int_crm"
    title = "Int-CRM"
    basis = "bayes_rule"
    parameter_model = IntCrmParameters

    def __init__(self, parameters: IntCrmParameters, setting: Setting) -> None:
        super().__init__(parameters.with_skeleton(PowerCurve(), setting), setting)
        assert self.parameters.skeleton is not None
        self.use_curve(PowerCurve(), self.parameters.skeleton)
        self.boundaries = self._boundaries()
        self._rule = BayesRule(tie_order=range(len(setting.doses)))

    def _boundaries(self) -> list[float]:
        """Between the k-th boundary and the next, dose k is the closest to the target."""
        from scipy.optimize import brentq

        def excess(theta: float, pair: Floats) -> float:
            return float(np.exp(np.exp(theta) * pair).sum() - 2 * self.setting.target)

        first = float(np.log(np.log1p(-_EXTREME_TOXICITY) / self.labels[0]))
        last = float(np.log(np.log(_EXTREME_TOXICITY) / self.labels[-1]))
        pairs = [np.array(pair) for pair in pairwise(self.labels)]
        boundaries = [first, *(brentq(excess, first, last, args=(pair,), xtol=1e-14) for pair in pairs), last]
        if min(np.diff(boundaries)) < 1e-6:
            raise invalid("skeleton", "Neighbouring values are too close to tell the doses apart.")
        return boundaries

    def quadrature(self, panel_width: float) -> Quadrature:
        sigma = self.parameters.sigma
        width, breaks = min(panel_width, 2 * sigma), list(self.boundaries)
        # Truncated far out in its tail, the normal falls off steeply from the interval's end nearer to 0.
        # Panels start narrow there and double, as narrow ones throughout could take gigabytes.
        for start, end in pairwise(self.boundaries):
            nearest = min(max(0, start), end)
            step = 3 * sigma**2 / abs(nearest) if nearest else math.inf
            while step < min(2 * width, 0.9 * (end - start)):
                breaks.append(nearest + math.copysign(step, nearest))
                step *= 2
        return Quadrature(sorted(breaks), [width] * (len(breaks) - 1))

    def _first_nodes(self, quadrature: Quadrature) -> Ints:
        """Where each model's nodes start."""
        return np.searchsorted(quadrature.nodes, self.boundaries[:-1])

    def log_prior(self, quadrature: Quadrature) -> Floats:
        """Each model's normal, truncated and renormalised."""
        log_density = -0.5 * (quadrature.nodes / self.parameters.sigma) ** 2
        firsts = self._first_nodes(quadrature)
        log_masses = np.logaddexp.reduceat(log_density + quadrature.log_weights, firsts)
        return np.asarray(log_density - np.repeat(log_masses, np.diff(firsts, append=len(log_density))))

    def _verdict(self, grid: Grid, masses: Floats) -> Verdict:
        return self._rule.decide(np.log(np.add.reduceat(masses, self._first_nodes(grid.quadrature), axis=1)))

    def propose(self, evidence: Evidence) -> Ints:
        return self.summarise(evidence, lambda grid, masses: self._verdict(grid, masses).choice + 1)

    def explain(self, evidence: Evidence) -> Reasoning:
        grid = self.grid(evidence)
        verdict = self._verdict(grid, grid.masses(evidence))
        models = tuple(
            CandidateModel(
                action=move_between(int(evidence.current[0]), index + 1),
                lower=lower,
                upper=upper,
                dose_level=index + 1,
                probability=verdict.posterior[0, index],
                expected_loss=verdict.expected_loss[0, index],
            )
            for index, (lower, upper) in enumerate(pairwise(self.boundaries))
        )
        chosen = int(verdict.choice[0])
        return Reasoning(
            f"From the data at all doses, Int-CRM proposes {self.setting.doses[chosen]}, the dose most likely "
            f"to be the closest to the target DLT rate of {percent(self.setting.target)} "
            f"(posterior probability {percent(models[chosen].probability)}).",
            models,
        )

    def protocol_model(self) -> Iterator[str]:
        yield "In the interval continual reassessment method (Int-CRM), a dose's DLT probability p follows the curve"
        yield Formula("ln p = exp(θ) × ln s")
        yield from skeleton_in_words(self.parameters, self.setting)
        spans = zip(pairwise(self.boundaries), self.setting.doses, strict=True)
        yield (
            "Each dose has the interval of θ in which it is the closest to the target: "
            f"{listed([f'{figure(lower)} to {figure(upper)} for {dose}' for (lower, upper), dose in spans])}. "
            "The intervals have equal prior probabilities, and within each"
        )
        yield Formula(f"θ ~ Normal(mean 0, standard deviation {figure(self.parameters.sigma)}), truncated to it")
        yield (
            f"{LIKELIHOOD} The design proposes the dose whose interval has the highest posterior probability. A tie "
            "goes to the lower dose."
        )

    def protocol_references(self) -> Iterator[str]:
        yield references.BAYES_RULE
        yield references.CRM
        if self.parameters.half_width:
            yield references.CALIBRATION
