"""mTPI-2, also published as Keyboard (the paper's Corollaries 2 and 3)."""

from collections.abc import Iterator
from itertools import pairwise

from app.core.arrays import TOLERANCE, tidy
from app.core.design import VERBS, Setting
from app.core.interval_design import BayesIntervalDesign, EquivalenceParameters
from app.core.interval_models import IntervalModel
from app.core.wording import references
from app.core.wording.models import most_probable_interval


class Mtpi2(BayesIntervalDesign[EquivalenceParameters]):
    """Cuts 0 to 1 into intervals as wide as the equivalence interval, and follows the most probable one."""

    name = "mtpi2"
    title = "mTPI-2"
    aliases = ("keyboard",)
    parameter_model = EquivalenceParameters

    def __init__(self, parameters: EquivalenceParameters, setting: Setting) -> None:
        super().__init__(parameters, setting)
        lower, upper = parameters.interval(setting.target)
        width = upper - lower
        self.use_models(
            [
                *(IntervalModel("escalate", *ends) for ends in pairwise(_cuts(lower, -width, 0)[::-1])),
                IntervalModel("stay", lower, upper),
                *(IntervalModel("deescalate", *ends) for ends in pairwise(_cuts(upper, width, 1))),
            ]
        )

    def protocol_model(self) -> Iterator[str]:
        yield "The mTPI-2 design, also published as Keyboard, weighs intervals as wide as the one around the target."
        yield from most_probable_interval([(each.lower, each.upper, VERBS[each.action]) for each in self.models])

    def protocol_references(self) -> Iterator[str]:
        yield references.MTPI_2
        yield references.KEYBOARD


def _cuts(start: float, step: float, end: float) -> list[float]:
    """From start to end in equal steps, the last of which may be shorter but is never a sliver."""
    cuts = [start]
    while abs(end - cuts[-1]) > abs(step) + TOLERANCE:
        cuts.append(tidy(start + len(cuts) * step))
    return [*cuts, end]
