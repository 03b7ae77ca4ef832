"""One-parameter dose-toxicity curves, and their skeletons."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import Field
from scipy.special import log_expit, logit

from app.core.arrays import Floats, tidy
from app.core.design import Parameters, Setting
from app.core.doses import off_ladder
from app.core.faults import Fault, invalid, refuse
from app.core.fields import NOT_A_PERCENTAGE, InnerProbability, Level
from app.core.limits import MAX_DOSES

DEFAULT_SIGMA = float(np.sqrt(1.34))
Sigma = Annotated[float, Field(strict=True, ge=0.1, le=10)]


class Curve(ABC):
    """Toxicity is a rising function of `slope * label`, where slope = exp(theta) and labels are negative."""

    @property
    @abstractmethod
    def information(self) -> float:
        """A bound on one patient's information about theta, which says how fine a quadrature must be."""

    @abstractmethod
    def labels(self, toxicity: Floats) -> Floats:
        """The labels that give these toxicities at slope 1."""

    @abstractmethod
    def log_toxicity(self, scaled_labels: Floats) -> Floats: ...

    @abstractmethod
    def log_tolerability(self, scaled_labels: Floats) -> Floats:
        """log(1 - toxicity)."""


class PowerCurve(Curve):
    """toxicity = skeleton ** slope"""

    information = 1.0

    def labels(self, toxicity: Floats) -> Floats:
        return np.log(toxicity)

    def log_toxicity(self, scaled_labels: Floats) -> Floats:
        return scaled_labels

    def log_tolerability(self, scaled_labels: Floats) -> Floats:
        return np.log(-np.expm1(scaled_labels))


@dataclass(frozen=True)
class LogisticCurve(Curve):
    """logit(toxicity) = intercept + slope * label"""

    intercept: float

    @property
    def information(self) -> float:
        return (abs(self.intercept) + 2) ** 2 / 4

    def labels(self, toxicity: Floats) -> Floats:
        return np.asarray(logit(toxicity) - self.intercept)

    def log_toxicity(self, scaled_labels: Floats) -> Floats:
        return np.asarray(log_expit(self.intercept + scaled_labels))

    def log_tolerability(self, scaled_labels: Floats) -> Floats:
        return np.asarray(log_expit(-self.intercept - scaled_labels))


def calibrate_skeleton(
    curve: Curve, target: float, dose_count: int, prior_mtd: int, half_width: float
) -> tuple[float, ...]:
    """Lee and Cheung's skeleton: where a dose has toxicity target - half_width, the next has target + it."""
    if tidy(target - half_width) <= 0 or tidy(target + half_width) >= 1:
        raise invalid("half_width", f"{target:g} plus or minus {half_width:g} must lie between 0 and 1.")
    low, middle, high = curve.labels(np.array([target - half_width, target, target + half_width]))
    if high >= 0:
        raise invalid("intercept", f"Too small: the curve cannot reach {target + half_width:g}.")
    with np.errstate(over="ignore"):
        labels = middle * (high / low) ** (np.arange(1, dose_count + 1) - prior_mtd)
    # Twelve digits, so that the stored skeleton does not depend on the machine's last bit.
    skeleton = tuple(float(f"{value:.12g}") for value in np.exp(curve.log_toxicity(labels)))
    if skeleton[0] < 1e-300 or skeleton[-1] >= 1 or len(set(skeleton)) < dose_count:
        raise invalid("half_width", f"Too wide for {dose_count} doses: narrow it, or give a skeleton.")
    return skeleton


class SkeletonParameters(Parameters):
    skeleton: Annotated[tuple[InnerProbability, ...], Field(max_length=MAX_DOSES)] | None = None
    """The prior guess of each dose's DLT probability. If left out, it is calibrated."""
    half_width: Annotated[float, Field(strict=True, ge=0.001, lt=1), NOT_A_PERCENTAGE] | None = None
    """For calibration: half the width of the indifference interval. Default 0.05."""
    prior_mtd: Level | None = None
    """For calibration: the level guessed to be the MTD. Default: the middle one, rounded down."""

    def outdated_by(self, changed: set[str]) -> set[str]:
        if "skeleton" in changed:
            return {"half_width", "prior_mtd"}
        return {"skeleton"} if changed & {"half_width", "prior_mtd"} else set()

    def with_skeleton(self, curve: Curve, setting: Setting) -> Self:
        """These parameters with a checked skeleton, calibrated unless one was given."""
        dose_count = len(setting.doses)
        if self.skeleton is not None:
            refuse(_skeleton_faults(self.skeleton, dose_count))
            if self.half_width is None and self.prior_mtd is None:
                return self
        half_width, prior_mtd = self.half_width or 0.05, self.prior_mtd or (dose_count + 1) // 2
        if prior_mtd > dose_count:
            raise invalid("prior_mtd", off_ladder(prior_mtd, dose_count))
        calibrated = calibrate_skeleton(curve, setting.target, dose_count, prior_mtd, half_width)
        # A resolved protocol holds all three, and must be accepted as it is.
        if self.skeleton is not None and not np.allclose(self.skeleton, calibrated, rtol=0, atol=1e-9):
            raise invalid("skeleton", "Give a skeleton, or half_width and prior_mtd: these disagree.")
        resolved = {"skeleton": self.skeleton or calibrated, "half_width": half_width, "prior_mtd": prior_mtd}
        return self.model_copy(update=resolved)


def _skeleton_faults(skeleton: tuple[float, ...], dose_count: int) -> Iterator[Fault]:
    if len(skeleton) != dose_count:
        anew = " Give a value for each, or clear it to have one calibrated."
        yield Fault(("skeleton",), f"Its length is {len(skeleton)}, but there are {dose_count} doses.{anew}")
    for index in range(1, len(skeleton)):
        if skeleton[index] <= skeleton[index - 1]:
            detail = f"Must be strictly increasing: {skeleton[index]:g} follows {skeleton[index - 1]:g}."
            yield Fault(("skeleton", index), detail)
