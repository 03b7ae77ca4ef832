"""mTPI (the paper's Corollary 1)."""

from app.core.design import Setting
from app.core.interval_design import BayesIntervalDesign, EquivalenceParameters
from app.core.interval_models import IntervalModel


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
