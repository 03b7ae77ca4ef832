"""The protocol appendix, with the operating characteristics that go in it."""

from functools import lru_cache
from typing import Literal

from sqlalchemy import select

from app.core.protocol import Protocol
from app.core.rules import rules_for
from app.db.database import Database
from app.db.tables import simulations
from app.reports.appendix import appendix_of_draft, appendix_of_trial
from app.reports.pdf import Document
from app.services.access import Caller
from app.services.simulations import results_of
from app.services.trial_store import StoredTrial, reading
from app.simulation.one_protocol import cost_of_a_trial, simulate_alone, standard_curves
from app.simulation.results import Results
from app.simulation.study import Study

Form = Literal["pdf", "docx"]
MEDIA_TYPES: dict[str, str] = {
    "pdf": "application/pdf",
    "docx": "application/vnd.openxmlformats-officedocument.wordprocessingml.document",
}

_TRIALS, _TRIALS_IF_COSTLY = 1000, 200
# Simulated patients, weighted by their cost, that take about two seconds. More is a worker's job.
_MAX_WORK = 10_000_000
_PENDING_COST = 30


@lru_cache(maxsize=16)
def _standard_results(protocol: Protocol) -> Results | None:
    scenarios = standard_curves(protocol)
    work = len(scenarios) * cost_of_a_trial(protocol, timed_cost=_PENDING_COST)
    if work * _TRIALS <= _MAX_WORK:
        return simulate_alone(protocol, scenarios, _TRIALS, "auto")
    if work * _TRIALS_IF_COSTLY <= _MAX_WORK:
        return simulate_alone(protocol, scenarios, _TRIALS_IF_COSTLY, "monte_carlo")
    return None


def _latest_simulation(trial: StoredTrial) -> str | None:
    """Of the protocol as it stands, from the trial's start."""
    query = select(simulations.c.id, simulations.c.study).filter_by(trial_id=trial.id, status="succeeded")
    for row in trial.connection.execute(query.order_by(simulations.c.id.desc()).limit(20)).all():
        own = Study.model_validate_json(row.study).arms[0]
        if own.past is None and own.protocol == trial.protocol:
            return str(row.id)
    return None


def _on_standard_curves(protocol: Protocol) -> tuple[Results | None, str]:
    """With a sentence on where they come from, or on why there are none."""
    if rules_for(protocol).backfill and protocol.dlt_window_days is None:
        return None, "None are given: backfill cannot be simulated for a protocol with no DLT window."
    if (results := _standard_results(protocol)) is not None:
        return results, "The trial was evaluated under standard scenarios, whose true rates are given in each table."
    return None, "None are given here: a design of this size needs a simulation study of its own."


def _written(document: Document, form: Form) -> bytes:
    return document.docx() if form == "docx" else document.pdf()


def draft_appendix(protocol: Protocol, title: str | None, form: Form) -> bytes:
    return _written(appendix_of_draft(protocol, title, *_on_standard_curves(protocol)), form)


def trial_appendix(database: Database, caller: Caller, trial_id: str, form: Form = "pdf") -> bytes:
    with reading(database, caller, trial_id) as trial:
        history, simulation_id = trial.ledger.history, _latest_simulation(trial)
    if simulation_id is None:
        results, source = _on_standard_curves(history.protocol)
    else:
        results, source = results_of(database, caller, simulation_id), f"These are from simulation {simulation_id}."
    return _written(appendix_of_trial(trial_id, trial.row.title, history, results, source), form)
