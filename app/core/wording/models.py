"""What the designs' statements of their models share."""

from __future__ import annotations

from collections.abc import Iterator, Sequence, Set
from typing import TYPE_CHECKING, Any

from app.core.design import Design, Setting
from app.core.wording import listed, number

if TYPE_CHECKING:
    from app.core.numerics.curves import SkeletonParameters

COUNTS = "Let n be the evaluable patients at the current dose over the whole trial, and y those of them with a DLT."
LIKELIHOOD = (
    "The model is fitted to all doses together. With y DLTs in n evaluable patients, a dose's likelihood is binomial, "
    "with its DLT probability p."
)
_WHAT_DECIDES = frozenset({"propose", "move", "steps", "verdict", "choose", "excludes"})


class Formula(str):
    """A line of a model that is set apart from the text."""


def figure(value: float) -> str:
    """Four digits of a derived number, and all of one that was typed or that would round to 1."""
    short, long = float(f"{value:.4g}"), float(f"{value:.12g}")
    return number(long if short == 1 or long == float(f"{value:.7g}") else short)


def speaks_for(design: Design[Any], hook: str, about: Set[str] = _WHAT_DECIDES) -> bool:
    """False if a subclass has its own version of a method that these words are about, and only inherits the words."""
    for kind in type(design).__mro__:
        if hook in vars(kind):
            return True
        if about & vars(kind).keys():
            break
    return False


def own_words(design: Design[Any], hook: str) -> str:
    """The design's answer to this hook, or the default's if it has only inherited words that may not hold."""
    return str(getattr(type(design) if speaks_for(design, hook) else Design, hook)(design))


def skeleton_in_words(parameters: SkeletonParameters, setting: Setting) -> Iterator[str]:
    pairs = zip(parameters.skeleton or (), setting.doses, strict=True)
    guesses = listed([f"{figure(guess)} at {dose}" for guess, dose in pairs])
    calibration = (
        f" It is calibrated by the method of Lee and Cheung, with a half-width of {number(parameters.half_width)} "
        f"and {setting.dose(parameters.prior_mtd)} as the prior MTD."
        if parameters.half_width and parameters.prior_mtd
        else ""
    )
    yield f"The skeleton s, the prior guess of each dose's DLT probability, is {guesses}.{calibration}"


def boundaries(lower: float, upper: float) -> Formula:
    return Formula(f"Escalate if y/n ≤ {figure(lower)};  de-escalate if y/n ≥ {figure(upper)};  otherwise stay.")


def most_probable_interval(intervals: Sequence[tuple[float, float, str]]) -> Iterator[str]:
    """Each is its two ends and its action."""
    spans = "; ".join(f"{figure(lower)} to {figure(upper)}, {verb}" for lower, upper, verb in intervals)
    yield (
        f"{COUNTS} The dose's DLT probability p has a uniform prior, and so the posterior Beta(1 + y, 1 + n − y). "
        "An interval from a to b has the unit probability mass"
    )
    yield Formula("UPM = Pr(a < p < b | y, n) / (b − a)")
    yield f"The interval with the largest UPM gives the action, and a tie goes to the lower dose. They are: {spans}."
