"""The toxicity probability interval design of Ji, Li and Bekele."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.special import betainc

from app.core.arrays import TOLERANCE
from app.core.design import VERBS, Move, Parameters, Reasoning
from app.core.interval_design import IntervalDesign
from app.core.wording import percent, references
from app.core.wording.models import COUNTS, Formula, figure

Multiple = Annotated[float, Field(strict=True, ge=0.01, le=10)]


class TpiParameters(Parameters):
    k1: Multiple = 1.0
    """The middle interval ends this many posterior SDs above the target."""
    k2: Multiple = 1.5
    """It starts this many below."""


class Tpi(IntervalDesign[TpiParameters]):
    """Toxicity probability interval: cuts 0 to 1 in three by the posterior SD, and follows the most probable part."""

    name = "tpi"
    title = "TPI"
    parameter_model = TpiParameters
    exclusion_prior = (0.005, 0.005)
    exclusion_min_patients = 2

    def _parts(self, patients: int, dlts: int) -> tuple[list[float], dict[Move, float]]:
        """The two cuts, and each action's posterior mass, the lowest dose first."""
        alpha, beta = self.exclusion_prior[0] + dlts, self.exclusion_prior[1] + patients - dlts
        sd = np.sqrt(alpha * beta / (alpha + beta + 1)) / (alpha + beta)
        cuts = np.clip(self.setting.target + sd * np.array([-self.parameters.k2, self.parameters.k1]), 0, 1)
        under, not_over = betainc(alpha, beta, cuts).tolist()
        return cuts.tolist(), {"deescalate": 1 - not_over, "stay": not_over - under, "escalate": under}

    def move(self, patients: int, dlts: int) -> Move:
        masses = self._parts(patients, dlts)[1]
        return next(move for move, mass in masses.items() if mass >= max(masses.values()) - TOLERANCE)

    def reason(self, patients: int, dlts: int) -> Reasoning:
        (lower, upper), masses = self._parts(patients, dlts)
        return Reasoning(
            f"The true DLT rate is below {percent(lower)} with probability {percent(masses['escalate'])}, above "
            f"{percent(upper)} with probability {percent(masses['deescalate'])}, and between them with probability "
            f"{percent(masses['stay'])}, so TPI proposes to {VERBS[self.move(patients, dlts)]}."
        )

    def protocol_model(self) -> Iterator[str]:
        alpha, beta, target = map(figure, (*self.exclusion_prior, self.setting.target))
        yield (
            f"{COUNTS} In the toxicity probability interval design (TPI), the dose's DLT probability p has a "
            f"Beta({alpha}, {beta}) prior, and so the posterior"
        )
        yield Formula(f"p | y, n ~ Beta({alpha} + y, {beta} + n − y),  with standard deviation s")
        yield (
            f"The range of p is cut at {target} − {figure(self.parameters.k2)}s and {target} + "
            f"{figure(self.parameters.k1)}s. The action is to escalate, stay or de-escalate as the lowest, the middle "
            "or the highest part is the most probable. A tie goes to the lower dose."
        )

    def protocol_references(self) -> Iterator[str]:
        yield references.TPI
