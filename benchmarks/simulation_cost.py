"""Holds the estimate of a simulation's cost against the processor time that it takes, for each design and engine."""

import argparse
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from app.core.design import Setting
from app.core.doses import numbered_doses
from app.core.families.backfill_design import BackfillDesign
from app.core.faults import InvalidInput, parse
from app.core.registry import DesignClass, registry
from app.simulation.cost import estimated_seconds
from app.simulation.request import SimulationRequest
from app.simulation.runner import run_study
from app.simulation.scenarios import standard_scenarios
from app.simulation.study import Study, plan_study
from app.simulation.tasks import SimulationFailed


class Shape(NamedTuple):
    engine: str
    doses: int
    patients: int
    cohort_size: int
    days_between_patients: float | None = None


def shapes(design: DesignClass) -> Iterator[Shape]:
    if not (design.time_to_event or issubclass(design, BackfillDesign)):
        if not design.uses_responses:
            yield Shape("exact", 6, 45 if design.cost == 1 else 21, 3)
        yield from (Shape("sampled", 6, 30, 3), Shape("sampled", 15, 150, 3))
    yield from (Shape("timed", 6, 30, 3, 9), Shape("timed", 15, 150, 3, 1))


def study_of(design: DesignClass, shape: Shape, trials: int) -> Study:
    doses = numbered_doses(shape.doses)
    example = design.example(Setting(doses, 0.3, shape.cohort_size, shape.patients, 28))
    request: dict[str, Any] = {
        "doses": doses,
        "target": 0.3,
        "cohort_size": shape.cohort_size,
        "max_sample_size": shape.patients,
        # This also keeps one engine from using the fits that another has left under the same protocol.
        "dlt_window_days": 28 if shape.engine == "timed" else None,
        "designs": [{"name": design.name, **example}],
        "scenarios": standard_scenarios(shape.doses, 0.3, with_responses=True)[1:5:2],
        "method": "exact" if shape.engine == "exact" else "monte_carlo",
        "timing": shape.days_between_patients and {"days_between_patients": shape.days_between_patients},
    }
    return plan_study(parse(SimulationRequest, request | {"trials": trials, "seed": 1}))


def measure(design: DesignClass, shape: Shape, seconds: float) -> str:
    """With as many trials as are estimated to take these seconds."""
    trials = 4
    while shape.engine != "exact" and estimated_seconds(study_of(design, shape, trials)) < seconds:
        trials *= 2
    study = study_of(design, shape, trials)
    estimate, began = estimated_seconds(study), time.process_time()
    run_study(study)
    taken = time.process_time() - began
    return f"{'' if shape.engine == 'exact' else f'{trials:,}'} | {taken:.2f} | {estimate:.2f} | {estimate / taken:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", help="Default: all that are installed.")
    parser.add_argument("--seconds", type=float, default=1, help="About how long each run takes.")
    arguments = parser.parse_args()
    print("| Design | Engine | Doses | Patients | Trials | CPU s | Estimate s | Ratio |\n" + "|---" * 8 + "|")
    for design in map(registry().find, arguments.designs) if arguments.designs else registry():
        for shape in shapes(design):
            try:
                figures = measure(design, shape, arguments.seconds)
            except (InvalidInput, SimulationFailed) as error:
                figures = f"Not run: {error} | | |"
            print(f"| {design.name} | {shape.engine} | {shape.doses} | {shape.patients} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
