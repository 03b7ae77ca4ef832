"""BOIN (the paper's Theorem 1)."""

from collections.abc import Iterator

import numpy as np
from scipy.special import betainc

from app.core.arrays import TOLERANCE, Bools, Ints, above, below, tidy
from app.core.design import STEPS, VERBS, Move, Parameters, Reasoning, Setting
from app.core.families.point_mass_design import MAX_POINT, MIN_MARGIN, PointMassDesign, inverse_xi, xi
from app.core.faults import Fault, invalid, refuse
from app.core.fields import InnerProbability, Switch, unless_it_is
from app.core.wording import counted, references
from app.core.wording.models import COUNTS, Formula, boundaries, figure

_BOUNDS = ("phi_e", "phi_d", "lambda_e", "lambda_d")
_ELIMINATION_CUTOFF = 0.95


class BoinParameters(Parameters):
    phi_e: InnerProbability | None = None
    """The highest DLT rate that clearly calls for escalation. Default: 0.6 times the target."""
    phi_d: InnerProbability | None = None
    """The lowest DLT rate that clearly calls for de-escalation. Default: 1.4 times the target."""
    lambda_e: InnerProbability | None = None
    """Escalate at or below this observed rate. Give it in place of phi_e."""
    lambda_d: InnerProbability | None = None
    """De-escalate at or above this observed rate. Give it in place of phi_d."""
    stay_on_1_of_3: Switch = unless_it_is(False)
    """Stay after exactly 1 DLT in 3, where the boundary would de-escalate."""
    deescalate_on_2_of_6: Switch = unless_it_is(False)
    """De-escalate after exactly 2 DLTs in 6, where the boundaries would stay."""

    def outdated_by(self, changed: set[str]) -> set[str]:
        return {f"{kind}_{name[-1]}" for name in changed & set(_BOUNDS) for kind in ("phi", "lambda")}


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
        bounds = {"phi_e": phi_e, "phi_d": phi_d, "lambda_e": lambda_e, "lambda_d": lambda_d}
        super().__init__(parameters.model_copy(update=bounds), setting)
        self.use_points(phi_e, phi_d)
        self._exceptions = dict(self._exceptions_asked_for())

    def _exceptions_asked_for(self) -> Iterator[tuple[tuple[int, int], Move]]:
        """By patients and DLTs. Only those that change the table."""
        at_a_third = super().move(3, 1)
        if self.parameters.stay_on_1_of_3 and at_a_third == "deescalate":
            if self.is_toxic(np.array([3]), np.array([1]))[0]:
                raise invalid("stay_on_1_of_3", "With so low a target, 1 DLT in 3 is enough to exclude a dose.")
            yield (3, 1), "stay"
        if self.parameters.deescalate_on_2_of_6 and at_a_third == "escalate":
            raise invalid("deescalate_on_2_of_6", "With these boundaries, 2 DLTs in 6 escalate. It only turns a stay.")
        if self.parameters.deescalate_on_2_of_6 and at_a_third == "stay":
            yield (6, 2), "deescalate"

    def is_toxic(self, patients: Ints, dlts: Ints) -> Bools:
        """By BOIN's own rule for eliminating a dose."""
        chance = betainc(1 + patients - dlts, 1 + dlts, 1 - self.setting.target)
        return (patients >= 3) & above(chance, _ELIMINATION_CUTOFF)

    def steps(self, patients: Ints, dlts: Ints) -> Ints:
        steps = super().steps(patients, dlts)
        for (n, y), move in self._exceptions.items():
            steps[(patients == n) & (dlts == y)] = STEPS[move]
        return steps

    def move(self, patients: int, dlts: int) -> Move:
        return self._exceptions.get((patients, dlts)) or super().move(patients, dlts)

    def reason(self, patients: int, dlts: int) -> Reasoning:
        if (move := self._exceptions.get((patients, dlts))) is None:
            return super().reason(patients, dlts)
        usual = VERBS[super().move(patients, dlts)]
        return Reasoning(f"By its boundaries {self.title} would {usual}, but {_exception(patients, dlts, move)}.")

    def protocol_model(self) -> Iterator[str]:
        low, target, high = (figure(model.point or 0) for model in self.models)
        yield (
            f"The Bayesian optimal interval design (BOIN) weighs three values for the current dose's DLT probability, "
            f"with equal prior probabilities: φ₁ = {low}, which is too low; the target φ = {target}; and φ₂ = {high}, "
            "which is too high. Following the most probable of them comes to comparing the observed DLT rate with "
            "two boundaries:"
        )
        yield Formula(f"λ₁ = ln[(1 − φ₁) / (1 − φ)] / ln[φ(1 − φ₁) / (φ₁(1 − φ))] = {figure(self.lambda_e)}")
        yield Formula(f"λ₂ = ln[(1 − φ) / (1 − φ₂)] / ln[φ₂(1 − φ) / (φ(1 − φ₂))] = {figure(self.lambda_d)}")
        yield COUNTS
        yield boundaries(self.lambda_e, self.lambda_d)
        yield from (f"As an exception, {_exception(*counts, move)}." for counts, move in self._exceptions.items())

    def protocol_references(self) -> Iterator[str]:
        yield references.BOIN


def _exception(patients: int, dlts: int, move: Move) -> str:
    return f"after exactly {counted(dlts, 'DLT')} in {patients} patients the protocol's rule is to {VERBS[move]}"


def _wrong_side_faults(parameters: BoinParameters, target: float) -> Iterator[Fault]:
    for field in _BOUNDS:
        value = getattr(parameters, field)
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
