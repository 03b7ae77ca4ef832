"""Toxicity curves: standard ones, and random ones by the pseudo-uniform algorithm of Clertant and O'Quigley."""

import numpy as np
from scipy.special import expit, logit

from app.core.arrays import Floats, Ints
from app.simulation.randomness import Stream, generator
from app.simulation.request import Scenario


def random_scenarios(seed: int, count: int, dose_count: int, target: float, mtd_within: float | None) -> Floats:
    """(count, doses). Draw the MTD's level and a ceiling, then sorted uniforms for which that level is the closest.

    The published form draws whole curves until one fits, which on a long ladder takes millions of tries.
    Drawing the MTD's toxicity first, and the other doses around it, gives the same distribution at once.
    """
    random = generator(seed, Stream.SCENARIOS)
    lower_doses = random.integers(dose_count, size=count)
    higher_doses = dose_count - 1 - lower_doses
    headroom = (1 - target) * np.maximum(random.beta(np.maximum(higher_doses, 0.5), 1), 1e-9)
    offset = _mtd_offsets(random, target, headroom, lower_doses, higher_doses, mtd_within or 1.0)[:, None]

    # No other dose may be as close to the target.
    uniforms, gap = random.random((count, dose_count)), np.abs(offset)
    under, over = uniforms * (target - gap), target + gap + uniforms * (headroom[:, None] - gap)
    side = np.sign(np.arange(dose_count) - lower_doses[:, None])
    return np.sort(np.choose(side + 1, [under, np.broadcast_to(target + offset, under.shape), over]), axis=1)


def _mtd_offsets(
    random: np.random.Generator, target: float, headroom: Floats, lower_doses: Ints, higher_doses: Ints, within: float
) -> Floats:
    """The MTD's toxicity minus the target. Its density is the chance that the other doses all lie further out."""
    reach = np.minimum(np.where(lower_doses > 0, target, within), np.where(higher_doses > 0, headroom, within))
    reach = np.minimum(reach, within)
    lowest, highest = -np.minimum(reach, target), np.minimum(reach, headroom)
    offsets, undrawn = np.zeros(len(headroom)), np.arange(len(headroom))
    # At least one try in `doses` is accepted, on average.
    while len(undrawn):
        tries = random.uniform(lowest[undrawn], highest[undrawn])
        below = (1 - np.abs(tries) / target) ** lower_doses[undrawn]
        above = (1 - np.abs(tries) / headroom[undrawn]) ** higher_doses[undrawn]
        offsets[undrawn] = tries
        undrawn = undrawn[random.random(len(undrawn)) >= below * above]
    return offsets


def standard_scenarios(dose_count: int, target: float, *, with_responses: bool = False) -> tuple[Scenario, ...]:
    """The MTD at each level, or at six spread over the ladder; then every dose too toxic."""
    levels = np.unique(np.linspace(1, dose_count, min(dose_count, 6)).round().astype(int)).tolist()

    def curve(mtd: float) -> tuple[float, ...]:
        return tuple(np.round(expit(logit(target) + 0.75 * (np.arange(1, dose_count + 1) - mtd)), 2).tolist())

    curves = {f"MTD at level {level}": curve(level) for level in levels} | {"All too toxic": curve(-0.2)}
    if not with_responses:
        return tuple(Scenario(name=name, toxicity=toxicity) for name, toxicity in curves.items())
    shapes = (_response_curve(dose_count, turn, mtd) for turn, mtd in [*enumerate(levels), (0, 1)])
    return tuple(
        Scenario(name=f"{name}, response {shape}", toxicity=toxicity, response=response)
        for (name, toxicity), (shape, response) in zip(curves.items(), shapes, strict=True)
    )


def _response_curve(dose_count: int, turn: int, mtd: int) -> tuple[str, tuple[float, ...]]:
    """By turns it rises throughout, levels off below the MTD, or peaks below it. At that level it is 50%."""
    shape = ("rising", "level", "peaking")[turn % 3]
    best = mtd if shape == "rising" else max(mtd - 1, 1)
    past = np.arange(1, dose_count + 1) - best
    beyond = {"rising": 0.3, "level": 0.0, "peaking": -0.5}[shape]
    rates = expit(np.where(past < 0, 0.9, beyond) * past)
    words = {"rising": "rising", "level": f"flat from level {best}", "peaking": f"peaking at level {best}"}[shape]
    return words, tuple(np.round(rates, 2).tolist())


def with_grade2(scenario: Scenario) -> Scenario:
    """For titration, where nothing better is known: grade 2 is twice as likely as a DLT, up to 60%."""
    return scenario.model_copy(update={"grade2": tuple(min(2 * rate, 0.6) for rate in scenario.toxicity)})
