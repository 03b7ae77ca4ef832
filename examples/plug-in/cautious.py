from app.core.arrays import above
from app.core.design import Move, Parameters
from app.core.fields import InnerProbability
from app.core.interval_design import IntervalDesign


class CautiousParameters(Parameters):
    escalate_up_to: InnerProbability = 0.1
    """The highest observed DLT rate that allows escalation."""


class Cautious(IntervalDesign[CautiousParameters]):
    """Escalates only on a low DLT rate, and de-escalates on any rate above the target."""

    name = "cautious"
    title = "the cautious rule"
    parameter_model = CautiousParameters

    def move(self, patients: int, dlts: int) -> Move:
        if above(dlts / patients, self.setting.target):
            return "deescalate"
        return "stay" if above(dlts / patients, self.parameters.escalate_up_to) else "escalate"
