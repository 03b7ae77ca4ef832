"""BOIN (the paper's Theorem 1)."""

from collections.abc import Iterator

from app.core.arrays import TOLERANCE, above, below, tidy
from app.core.design import Parameters, Setting
from app.core.families.point_mass_design import MAX_POINT, MIN_MARGIN, PointMassDesign, inverse_xi, xi
from app.core.faults import Fault, invalid, refuse
from app.core.fields import InnerProbability


class BoinParameters(Parameters):
    phi_e: InnerProbability | None = None
    """The highest DLT rate that clearly calls for escalation. Default: 0.6 times the target."""
    phi_d: InnerProbability | None = None
    """The lowest DLT rate that clearly calls for de-escalation. Default: 1.4 times the target."""
    lambda_e: InnerProbability | None = None
    """Escalate at or below this observed rate. Give it in place of phi_e."""
    lambda_d: InnerProbability | None = None
    """De-escalate at or above this observed rate. Give it in place of phi_d."""

    def outdated_by(self, changed: set[str]) -> set[str]:
        return {f"{kind}_{name[-1]}" for name in changed for kind in ("phi", "lambda")}


class Boin(PointMassDesign[BoinParameters]):
    """Bayesian optimal interval: compares the observed DLT rate with two fixed boundaries."""

    name = "boin"
    title = "BOIN"
    parameter_model = BoinParameters
    exclusion_min_patients = 3

    def __init__(self, parameters: BoinParameters, setting: Setting) -> None:
        target = setting.target
        refuse(_wrong_side_faults(parameters, target))
        phi_e, lambda_e = _side("e", parameters.phi_e, parameters.lambda_e, tidy(0.6 * target), target)
        phi_d, lambda_d = _side("d", parameters.phi_d, parameters.lambda_d, tidy(1.4 * target), target)
        resolved = BoinParameters(phi_e=phi_e, phi_d=phi_d, lambda_e=lambda_e, lambda_d=lambda_d)
        super().__init__(resolved, setting)
        self.use_points(phi_e, phi_d)


def _wrong_side_faults(parameters: BoinParameters, target: float) -> Iterator[Fault]:
    for field, value in parameters:
        side, holds = ("below", below) if field.endswith("_e") else ("above", above)
        if value is not None and not holds(value, target):
            yield Fault((field,), f"Must be {side} the target of {target:g}.")


def _side(side: str, phi: float | None, boundary: float | None, default: float, target: float) -> tuple[float, float]:
    """One side's point mass and boundary, from whichever was given."""
    given = f"lambda_{side}" if phi is None and boundary is not None else f"phi_{side}"
    if phi is None:
        phi = default if boundary is None else inverse_xi(boundary, target, given)
    if phi >= 1:
        raise invalid("phi_d", f"The default, 1.4 times the target, is {phi:g}. Give a value below 1.")
    if phi > MAX_POINT:
        raise invalid(given, f"The point mass must be at most {MAX_POINT}.")
    implied = xi(phi, target)
    if below(abs(implied - target), MIN_MARGIN):
        raise invalid(given, f"Too close to the target: the boundary must be at least {MIN_MARGIN} from it.")
    # A resolved protocol holds both, and must be accepted as it is.
    if boundary is not None and abs(boundary - implied) > TOLERANCE:
        detail = f"Give phi_{side} or lambda_{side}: these disagree, as phi_{side} implies {implied:.6g}."
        raise invalid(f"lambda_{side}", detail)
    return phi, boundary or implied
