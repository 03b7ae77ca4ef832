"""Designs that look only at the current dose, and so have a decision table."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Annotated

import numpy as np
from pydantic import Field

from app.core.arrays import Ints, tidy
from app.core.bayes import BayesRule, Verdict
from app.core.caching import cached_property
from app.core.design import STEPS, VERBS, CandidateModel, Design, Move, Parameters, ParametersT, Reasoning
from app.core.evidence import Evidence
from app.core.faults import Fault, refuse
from app.core.fields import NOT_A_PERCENTAGE
from app.core.interval_models import IntervalModel, MarginalLikelihood
from app.core.numerics.count_table import CountTable
from app.core.wording import percent

_MIN_INTERVAL_WIDTH = 0.005

Margin = Annotated[float, Field(strict=True, ge=0, lt=1), NOT_A_PERCENTAGE]


class EquivalenceParameters(Parameters):
    epsilon1: Margin = 0.05
    """How far below the target the equivalence interval starts."""
    epsilon2: Margin = 0.05
    """How far above the target it ends."""

    def interval(self, target: float) -> tuple[float, float]:
        lower, upper = tidy(target - self.epsilon1), tidy(target + self.epsilon2)
        outside = f"The equivalence interval, {lower:g} to {upper:g}, must lie strictly between 0 and 1."
        faults = []
        if lower <= 0:
            faults.append(Fault(("epsilon1",), outside))
        if upper >= 1:
            faults.append(Fault(("epsilon2",), outside))
        if tidy(upper - lower) < _MIN_INTERVAL_WIDTH:
            faults.append(Fault(("epsilon2",), f"epsilon1 + epsilon2 must be at least {_MIN_INTERVAL_WIDTH}."))
        refuse(faults)
        return lower, upper


class IntervalDesign(Design[ParametersT]):
    """Moves one level at a time, by the patients and DLTs at the current dose. Implement `move`."""

    ends_trials = False
    table_patients: int | None = None
    """The most patients that its decision table shows, if not the sample size."""

    @abstractmethod
    def move(self, patients: int, dlts: int) -> Move:
        """The action for these counts. There is at least one patient."""

    def reason(self, patients: int, dlts: int) -> Reasoning:
        return Reasoning(f"For these counts, {self.title} proposes to {VERBS[self.move(patients, dlts)]}.")

    def steps(self, patients: Ints, dlts: Ints) -> Ints:
        """`move` for many counts, as +1, 0 or -1."""
        return np.array([STEPS[self.move(int(n), int(y))] for n, y in zip(patients, dlts, strict=True)])

    @cached_property
    def table(self) -> CountTable:
        return CountTable(self._steps_or_stay)

    def _steps_or_stay(self, patients: Ints, dlts: Ints) -> Ints:
        steps = np.zeros_like(patients)
        treated = patients > 0
        steps[treated] = self.steps(patients[treated], dlts[treated])
        return steps

    def propose(self, evidence: Evidence) -> Ints:
        return evidence.current + self.table(evidence.patients_here, evidence.dlts_here)

    def explain(self, evidence: Evidence) -> Reasoning:
        patients, dlts = int(evidence.patients_here[0]), int(evidence.dlts_here[0])
        if patients == 0:
            return Reasoning(f"With no evaluable patient at this dose, {self.title} proposes to stay.")
        return self._remembered_reason(patients, dlts)

    @cached_property
    def _remembered_reason(self) -> Callable[[int, int], Reasoning]:
        return lru_cache(maxsize=256)(self.reason)

    def explain_selection(self, evidence: Evidence) -> str:
        mtd = self.select_mtd(evidence)
        is_rejected = self.table(evidence.at(evidence.patients, mtd), evidence.at(evidence.dlts, mtd))[0] < 0
        return self.selection_rule + f" On its own counts, {self.title} would de-escalate from it." * bool(is_rejected)


class BayesIntervalDesign(IntervalDesign[ParametersT]):
    """An interval design that is the Bayes rule over its models. Call `use_models` in `__init__`."""

    basis = "bayes_rule"

    def use_models(
        self,
        models: Sequence[IntervalModel],
        *,
        tie_order: Sequence[int] | None = None,
        weights: Sequence[float] | None = None,
        loss: Sequence[Sequence[float]] | None = None,
    ) -> None:
        """`models` run from the lowest interval up. By default a tie goes to the lower dose."""
        self.models = tuple(models)
        self._steps = np.array([STEPS[model.action] for model in models])
        self._likelihood = MarginalLikelihood(models)
        lower_dose_first = np.argsort(self._steps, kind="stable").tolist()
        self._rule = BayesRule(tie_order or lower_dose_first, weights, loss)

    def verdict(self, patients: Ints, dlts: Ints) -> Verdict:
        return self._rule.decide(self._likelihood(patients, dlts))

    def steps(self, patients: Ints, dlts: Ints) -> Ints:
        return self._steps[self.verdict(patients, dlts).choice]

    def move(self, patients: int, dlts: int) -> Move:
        return self.models[int(self.verdict(np.array([patients]), np.array([dlts])).choice[0])].action

    def reason(self, patients: int, dlts: int) -> Reasoning:
        verdict = self.verdict(np.array([patients]), np.array([dlts]))
        figures = zip(self.models, verdict.posterior[0], verdict.expected_loss[0], strict=True)
        candidates = tuple(
            CandidateModel(
                action=model.action,
                lower=model.lower,
                upper=model.upper,
                point=model.point,
                probability=probability,
                expected_loss=loss,
            )
            for model, probability, loss in figures
        )
        chosen = candidates[int(verdict.choice[0])]
        grounds = self.grounds(chosen, dlts / patients)
        return Reasoning(f"{grounds}, so {self.title} proposes to {VERBS[chosen.action]}.", candidates)

    def grounds(self, chosen: CandidateModel, observed_rate: float) -> str:
        """The start of a sentence that says why this model was chosen."""
        return (
            f"Of {len(self.models)} intervals for the true DLT rate, the most probable is "
            f"{percent(chosen.lower)} to {percent(chosen.upper)} "
            f"(posterior probability {percent(chosen.probability)}), "
            f"against a target of {percent(self.setting.target)}"
        )
