"""How long a design takes over one decision, worked out from its sizes. Never a timing, so a verdict always repeats.

The constants are seconds of one core, fitted by `benchmarks.simulation_cost`.
"""

import numpy as np

from app.core.evidence import Evidence
from app.core.families.curve_design import CurveDesign
from app.core.families.two_parameter_design import TwoParameterDesign
from app.core.rules import Rules
from app.core.safety.rules.lowest_dose_stops import BY_CURVE

MICROSECOND = 1e-6
# What a design's `cost` is a multiple of.
_A_CRM_PROPOSAL = 3 * MICROSECOND


def fit_seconds(rules: Rules, patients: int, pending: float = 0) -> float:
    """For one row of a batch, on average over a trial that grows to this many patients."""
    design, doses = rules.design, len(rules.protocol.doses)
    if isinstance(design, TwoParameterDesign):
        tried = min(doses, patients / rules.protocol.cohort_size)
        return design.cost * (10 + 2.6 * tried) * (1 + patients / 1200) * MICROSECOND
    if isinstance(design, CurveDesign):
        counts, level = np.zeros((2, 1, doses), dtype=int), np.ones(1, dtype=int)
        counts[0, 0, 0] = patients
        nodes = len(design.grid(Evidence(counts[0], counts[1], level, level)).log_prior)
        return design.cost * nodes * (0.004 + 0.0001 * doses + 0.004 * pending * design.time_to_event) * MICROSECOND
    # At the default cost it is most likely a look-up in a table, which the rules' own work dwarfs.
    return design.cost * _A_CRM_PROPOSAL * (design.cost > 1)


def stop_rule_seconds(rules: Rules, patients: int, pending: float = 0) -> float:
    """A rule that stops by the curve fits it anew in each state, even while the trial waits."""
    return fit_seconds(rules, patients, pending) * (BY_CURVE.of(rules.protocol) is not None)


def in_words(seconds: float) -> str:
    """To two figures, since it is an estimate."""
    units = ((86_400 * 365, "year"), (86_400, "day"), (3600, "hour"), (60, "minute"))
    length, unit = next((each for each in units if seconds >= 2 * each[0]), (1, "second"))
    count = float(f"{seconds / length:.2g}")
    return f"{count:,.10g} {unit}{'s' * (count != 1)}"
