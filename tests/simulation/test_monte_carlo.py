import numpy as np
import pytest

from app.core.conformance import example_protocol
from app.core.faults import parse
from app.simulation.request import SimulationRequest
from app.simulation.runner import run_study
from app.simulation.study import plan_study
from app.simulation.tasks import forget, run_task
from tests.simulation.support import assert_agrees, figures, request_for, run, walkable_designs
from tests.support.client import study


@pytest.mark.parametrize("design", walkable_designs(), ids=lambda each: each.name)
def test_agrees_with_exact(design):
    protocol = example_protocol(design, 4, max_sample_size=20, safety={"stop_at_patients": 12})
    request = request_for(protocol, [0.1, 0.25, 0.4, 0.6], trials=50_000)
    assert_agrees(*(run(request | {"method": method}).results[0] for method in ("monte_carlo", "exact")))


def test_standard_errors_are_the_spread_between_repeats():
    scenarios = [{"toxicity": [0.35, 0.45, 0.55]}] * 400
    results = run(study(dose_count=3, scenarios=scenarios, method="monte_carlo", trials=500)).results
    spread = np.std([figures(result) for result in results], axis=0)
    assert np.mean([figures(result.standard_errors) for result in results], axis=0) == pytest.approx(spread, rel=0.15)


def test_the_seed_alone_decides_the_result(monkeypatch):
    request = study("boin", "crm", method="monte_carlo", trials=300_000, max_sample_size=12, seed=None)
    first = run(request)

    def each_task_on_a_new_worker_in_reverse(tasks):
        return [(forget(), run_task(task))[1] for task in reversed(tasks)][::-1]

    monkeypatch.setattr("app.simulation.graph.MAX_BYTES", 0)
    monkeypatch.setattr("app.simulation.runner._BLOCKS_A_TASK", 1)
    repeated = plan_study(parse(SimulationRequest, first.model_dump(mode="json")["request"]))
    assert run_study(repeated, each_task_on_a_new_worker_in_reverse) == first
    assert run(request | {"seed": first.seed + 1}).results != first.results


def test_designs_see_the_same_patients():
    # With these boundaries BOIN is CCD, so any difference would come from the patients.
    boin = {"name": "boin", "lambda_e": 0.25, "lambda_d": 0.35}
    first, _, second = run(study(boin, "crm", "ccd", method="monte_carlo", trials=2000)).results
    assert (figures(first) == figures(second)).all()
