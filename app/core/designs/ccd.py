"""The cumulative cohort design (the paper's Corollary 4)."""

from collections.abc import Iterator

from app.core.design import Setting
from app.core.families.point_mass_design import MIN_MARGIN, PointMassDesign, inverse_xi
from app.core.faults import Fault, refuse
from app.core.interval_design import EquivalenceParameters
from app.core.wording import references
from app.core.wording.models import COUNTS, boundaries


class Ccd(PointMassDesign[EquivalenceParameters]):
    """Cumulative cohort design: compares the observed DLT rate with the ends of the equivalence interval."""

    name = "ccd"
    title = "CCD"
    parameter_model = EquivalenceParameters

    def __init__(self, parameters: EquivalenceParameters, setting: Setting) -> None:
        super().__init__(parameters, setting)
        target = setting.target
        lower, upper = parameters.interval(target)
        refuse(Fault((name,), f"CCD needs at least {MIN_MARGIN}.") for name, value in parameters if value < MIN_MARGIN)
        self.use_points(inverse_xi(lower, target, "epsilon1"), inverse_xi(upper, target, "epsilon2"))

    def protocol_model(self) -> Iterator[str]:
        yield f"The cumulative cohort design (CCD) compares the observed DLT rate with two fixed boundaries. {COUNTS}"
        yield boundaries(self.lambda_e, self.lambda_d)

    def protocol_references(self) -> Iterator[str]:
        yield references.CCD
