"""The protocol appendix, with the operating characteristics that go in it."""

from functools import lru_cache

from sqlalchemy import select

from app.core.protocol import Protocol
from app.core.rules import rules_for
from app.db.database import Database
from app.db.tables import simulations
from app.reports.appendix import protocol_appendix
from app.services.access import Caller
from app.services.simulations import results_of
from app.services.trial_store import StoredTrial, reading
from app.simulation.request import SimulationRequest
from app.simulation.results import Results
from app.simulation.runner import run_study
from app.simulation.scenarios import standard_scenarios
from app.simulation.study import Study, TrialSource, plan_study

_TRIALS = 1000
# Simulated patients, weighted by their cost, that take about two seconds. More is a worker's job.
_MAX_WORK = 10_000_000
_PENDING_COST = 30


@lru_cache(maxsize=16)
def _standard_results(protocol: Protocol) -> Results | None:
    rules = rules_for(protocol)
    if rules.backfill and protocol.dlt_window_days is None:
        return None
    scenarios = standard_scenarios(len(protocol.doses), protocol.target, with_responses=rules.reads_responses)
    cost = rules.design.cost * (_PENDING_COST if rules.design.time_to_event or rules.backfill else 1)
    if len(scenarios) * _TRIALS * protocol.max_sample_size * cost > _MAX_WORK:
        return None
    request = SimulationRequest(trial_id="own", scenarios=scenarios, trials=_TRIALS, seed=1)
    return run_study(plan_study(request, TrialSource(revision=0, protocol=protocol, past=None)))


def _latest_simulation(trial: StoredTrial) -> str | None:
    """Of the protocol as it stands, from the trial's start."""
    query = select(simulations.c.id, simulations.c.study).filter_by(trial_id=trial.id, status="succeeded")
    for row in trial.connection.execute(query.order_by(simulations.c.id.desc()).limit(20)).all():
        own = Study.model_validate_json(row.study).arms[0]
        if own.past is None and own.protocol == trial.protocol:
            return str(row.id)
    return None


def trial_appendix(database: Database, caller: Caller, trial_id: str) -> bytes:
    with reading(database, caller, trial_id) as trial:
        history, simulation_id = trial.ledger.history, _latest_simulation(trial)
    results: Results | None
    if simulation_id is not None:
        results = results_of(database, caller, simulation_id)
        source = f"These are from simulation {simulation_id}."
    elif (results := _standard_results(history.protocol)) is not None:
        source = "These are for standard curves. To show your own, simulate this trial and fetch the appendix again."
    elif rules_for(history.protocol).backfill and history.protocol.dlt_window_days is None:
        source = "Backfill cannot be simulated until the protocol has a DLT window."
    else:
        source = "This design takes longer to simulate. Run a simulation of this trial, and fetch the appendix again."
    return protocol_appendix(trial_id, trial.row.title, history, results, source)
