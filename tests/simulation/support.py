from collections import Counter
from math import comb

import numpy as np
import pytest

from app.core.cohorts import Cohort
from app.core.decision import recommend
from app.core.families.backfill_design import BackfillDesign
from app.core.faults import parse
from app.core.registry import registry
from app.simulation.request import SimulationRequest
from app.simulation.runner import run_study
from app.simulation.states import OVERRIDES
from app.simulation.study import plan_study


def run(request):
    return run_study(plan_study(parse(SimulationRequest, request)))


def walkable_designs():
    """Those that the exact engine takes."""
    return [
        each
        for each in registry()
        if not (each.time_to_event or each.uses_responses or issubclass(each, BackfillDesign))
    ]


def request_for(protocol, toxicity, **fields):
    """A request with this protocol as its only design."""
    given = protocol.model_dump(mode="json")
    designs = [given.pop("design")]
    return given | {"designs": designs, "scenarios": [{"toxicity": toxicity}], "seed": 1, **fields}


def every_ending(protocol, toxicity, cohorts=(), probability=1.0, overrides=()):
    """A brute-force walk through the live decision: (probability, last decision, flags that overrode)."""
    decision = recommend(protocol, cohorts)
    if decision.next_dose is None:
        yield probability, decision, overrides
        return
    size, risk = decision.next_cohort_size, toxicity[decision.next_dose - 1]
    for dlts in range(size + 1):
        longer = (*cohorts, Cohort(dose_level=decision.next_dose, patients=size, dlts=dlts))
        chance = comb(size, dlts) * risk**dlts * (1 - risk) ** (size - dlts)
        fired = [flag.code for flag in recommend(protocol, longer).safety_flags if flag.overrode]
        yield from every_ending(protocol, toxicity, longer, probability * chance, (*overrides, *fired))


def assert_matches_endings(result, endings, *, with_overrides=True):
    selected, fired, patients, dlts = Counter(), Counter(), 0, 0
    for probability, decision, overrides in endings:
        selected[decision.mtd] += probability
        patients = patients + probability * np.array([dose.patients for dose in decision.doses])
        dlts = dlts + probability * np.array([dose.dlts for dose in decision.doses])
        for code in overrides:
            fired[code] += probability
    levels = range(1, len(result.selection) + 1)
    assert [result.no_selection, *result.selection] == pytest.approx(
        [selected[mtd] for mtd in (None, *levels)], abs=1e-12
    )
    assert [*result.patients, *result.dlts] == pytest.approx([*patients, *dlts], abs=1e-11)
    if with_overrides:
        assert result.overrides == pytest.approx({code: fired[code] for code in OVERRIDES}, abs=1e-12)


def figures(result):
    values = (*result.selection, result.no_selection, *result.patients, *result.dlts, result.sample_size)
    return np.array([*values, *dict(result.metrics).values()])


def assert_agrees(simulated, exact):
    assert (simulated.method, exact.method) == ("monte_carlo", "exact")
    # The floor is for events too rare to have been seen, whose estimated error is 0.
    assert (abs(figures(simulated) - figures(exact)) <= 4.5 * figures(simulated.standard_errors) + 5e-4).all()
    assert simulated.overrides == pytest.approx(exact.overrides, abs=0.03)
