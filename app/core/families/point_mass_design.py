"""The Bayes rule over three point masses, which BOIN and CCD share (the paper's Theorem 1)."""

import math

from app.core.design import CandidateModel, ParametersT
from app.core.faults import invalid
from app.core.interval_design import BayesIntervalDesign
from app.core.interval_models import IntervalModel
from app.core.wording import percent

# Any nearer to 1, and 1 - phi has too few digits left for a tie to be seen as one.
MAX_POINT = 0.9999
# A boundary any nearer to the target makes two models so alike that every rate is a tie between them.
MIN_MARGIN = 0.001


def xi(phi: float, target: float) -> float:
    """The observed DLT rate at which `phi` and the target are equally likely."""
    if math.isclose(phi, target, rel_tol=1e-12):
        return target
    without_dlt = math.log1p((target - phi) / (1 - target))
    return without_dlt / (without_dlt - math.log(phi / target))


def inverse_xi(rate: float, target: float, field: str) -> float:
    """The point mass whose boundary with the target is `rate`. A fault is reported against `field`."""
    from scipy.optimize import brentq

    # Solved in logs, because a boundary near 0 needs a point mass many orders of magnitude smaller.
    ends = (math.log(1e-300), math.log(target)) if rate < target else (math.log(target), math.log(MAX_POINT))
    if not xi(math.exp(ends[0]), target) < rate < xi(math.exp(ends[1]), target):
        raise invalid(field, f"No point mass has the boundary {rate:g} with a target of {target:g}.")
    return math.exp(brentq(lambda log_phi: xi(math.exp(log_phi), target) - rate, *ends, xtol=1e-18, maxiter=500))


class PointMassDesign(BayesIntervalDesign[ParametersT]):
    def use_points(self, phi_e: float, phi_d: float) -> None:
        target = self.setting.target
        self.lambda_e, self.lambda_d = xi(phi_e, target), xi(phi_d, target)
        models = [
            IntervalModel("escalate", 0, phi_e, point=phi_e),
            IntervalModel("stay", phi_e, phi_d, point=target),
            IntervalModel("deescalate", phi_d, 1, point=phi_d),
        ]
        # As in the paper, a rate exactly on a boundary moves: up on the lower one, down on the upper.
        self.use_models(models, tie_order=[2, 0, 1])

    def grounds(self, chosen: CandidateModel, observed_rate: float) -> str:
        nearest = min(self.lambda_e, self.lambda_d, key=lambda boundary: abs(boundary - observed_rate))
        lower, upper = (percent(bound, beside=observed_rate) for bound in (self.lambda_e, self.lambda_d))
        place = {
            "escalate": f"at or below the escalation boundary of {lower}",
            "stay": f"between the boundaries for escalation ({lower}) and de-escalation ({upper})",
            "deescalate": f"at or above the de-escalation boundary of {upper}",
        }[chosen.action]
        low, target, high = (percent(model.point or 0) for model in self.models)
        return (
            f"The observed rate of {percent(observed_rate, beside=nearest)} is {place}. "
            f"Of the candidate true rates {low}, {target} (the target) and {high}, the most probable is "
            f"{percent(chosen.point or 0)} (posterior probability {percent(chosen.probability)})"
        )
