"""i3+3, the paper's rule-based benchmark."""

from collections.abc import Iterator

from app.core.arrays import above, below
from app.core.design import VERBS, Move, Reasoning, Setting
from app.core.interval_design import EquivalenceParameters, IntervalDesign
from app.core.wording import percent, references
from app.core.wording.models import COUNTS, Formula, figure


class I3Plus3(IntervalDesign[EquivalenceParameters]):
    """Compares the observed DLT rate with the equivalence interval, and allows for one DLT of chance."""

    name = "i3plus3"
    title = "i3+3"
    parameter_model = EquivalenceParameters

    def __init__(self, parameters: EquivalenceParameters, setting: Setting) -> None:
        super().__init__(parameters, setting)
        self.lower, self.upper = parameters.interval(setting.target)

    def _judge(self, patients: int, dlts: int) -> tuple[Move, str]:
        interval = f"the equivalence interval of {percent(self.lower)} to {percent(self.upper)}"
        rate, with_one_fewer = dlts / patients, (dlts - 1) / patients
        if below(rate, self.lower):
            return "escalate", f"below {interval}"
        if not above(rate, self.upper):
            return "stay", f"inside {interval}"
        fewer = f"with one DLT fewer it would be {percent(with_one_fewer, beside=self.lower)}"
        if below(with_one_fewer, self.lower):
            return "stay", f"above {interval}, but {fewer}, which is below it"
        return "deescalate", f"above {interval}, and {fewer}, which is not below it"

    def move(self, patients: int, dlts: int) -> Move:
        return self._judge(patients, dlts)[0]

    def reason(self, patients: int, dlts: int) -> Reasoning:
        move, place = self._judge(patients, dlts)
        rate = dlts / patients
        shown = percent(rate, beside=min(self.lower, self.upper, key=lambda end: abs(end - rate)))
        return Reasoning(f"The observed rate of {shown} is {place}, so i3+3 proposes to {VERBS[move]}.")

    def protocol_model(self) -> Iterator[str]:
        lower, upper = figure(self.lower), figure(self.upper)
        yield f"The i3+3 design compares the observed DLT rate with the interval from {lower} to {upper}. {COUNTS}"
        yield Formula(f"Escalate if y/n < {lower}.")
        yield Formula(f"De-escalate if y/n > {upper} and (y − 1)/n ≥ {lower};  otherwise stay.")

    def protocol_references(self) -> Iterator[str]:
        yield references.I3_PLUS_3
