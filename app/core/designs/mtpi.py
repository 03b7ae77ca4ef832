"""mTPI (the paper's Corollary 1)."""

from collections.abc import Iterator

from app.core.design import VERBS, Setting
from app.core.interval_design import BayesIntervalDesign, EquivalenceParameters
from app.core.interval_models import IntervalModel
from app.core.wording import references
from app.core.wording.models import most_probable_interval


class Mtpi(BayesIntervalDesign[EquivalenceParameters]):
    """Modified toxicity probability interval: is the DLT rate below, in or above the equivalence interval?"""

    name = "mtpi"
    title = "mTPI"
    parameter_model = EquivalenceParameters

    def __init__(self, parameters: EquivalenceParameters, setting: Setting) -> None:
        super().__init__(parameters, setting)
        lower, upper = parameters.interval(setting.target)
        self.use_models(
            [
                IntervalModel("escalate", 0, lower),
                IntervalModel("stay", lower, upper),
                IntervalModel("deescalate", upper, 1),
            ]
        )

    def protocol_model(self) -> Iterator[str]:
        yield "The modified toxicity probability interval design (mTPI) weighs three intervals for the DLT probability."
        yield from most_probable_interval([(each.lower, each.upper, VERBS[each.action]) for each in self.models])

    def protocol_references(self) -> Iterator[str]:
        yield references.MTPI
