"""Simulates a single protocol here and now, for its appendix and its checks."""

from collections.abc import Sequence

from app.core.protocol import Protocol
from app.core.rules import rules_for
from app.simulation.request import Method, Scenario, SimulationRequest
from app.simulation.results import Results
from app.simulation.runner import run_study
from app.simulation.scenarios import standard_scenarios
from app.simulation.study import Study, TrialSource, plan_study


def standard_curves(protocol: Protocol) -> tuple[Scenario, ...]:
    return standard_scenarios(len(protocol.doses), protocol.target, with_responses=rules_for(protocol).reads_responses)


def cost_of_a_trial(protocol: Protocol, *, timed_cost: int) -> int:
    """Its patients, weighted by their design's cost, and by `timed_cost` if they need calendar time."""
    rules = rules_for(protocol)
    is_timed = rules.design.time_to_event or rules.backfill is not None
    return protocol.max_sample_size * rules.design.cost * (timed_cost if is_timed else 1)


def study_alone(protocol: Protocol, scenarios: Sequence[Scenario], trials: int, method: Method) -> Study:
    """With a fixed seed, so that a protocol always has the same figures."""
    request = SimulationRequest(trial_id="own", scenarios=scenarios, method=method, trials=trials, seed=1)
    return plan_study(request, TrialSource(revision=0, protocol=protocol, past=None))


def simulate_alone(protocol: Protocol, scenarios: Sequence[Scenario], trials: int, method: Method) -> Results:
    return run_study(study_alone(protocol, scenarios, trials, method))
