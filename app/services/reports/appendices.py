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
from app.services.simulations import UnsoundResults, results_of, study_of
from app.services.trial_store import StoredTrial, reading
from app.simulation.cost import estimated_seconds
from app.simulation.one_protocol import cost_of_a_trial, standard_curves, study_alone
from app.simulation.request import Method
from app.simulation.results import Results
from app.simulation.runner import run_study
from app.simulation.study import Study

Form = Literal["pdf", "docx"]
MEDIA_TYPES: dict[str, str] = {
    "pdf": "application/pdf",
    "docx": "application/vnd.openxmlformats-officedocument.wordprocessingml.document",
}

# The first that fits is made: its trials, its method, and the most seconds that it may be estimated to take.
_EFFORTS: tuple[tuple[int, Method, int], ...] = ((1000, "auto", 8), (200, "monte_carlo", 40))
# Simulated patients, weighted by their cost, that take about two seconds. More is a worker's job.
_MAX_WORK = 10_000_000
_PENDING_COST = 30
# A simulation is read whole, at about 0.7 kB for each figure: its results times its doses and summary columns.
_MAX_FIGURES, _SUMMARY_COLUMNS = 300_000, 10


@lru_cache(maxsize=16)
def _standard_results(protocol: Protocol) -> Results | None:
    scenarios = standard_curves(protocol)
    work = len(scenarios) * cost_of_a_trial(protocol, timed_cost=_PENDING_COST)
    for trials, method, seconds in _EFFORTS:
        if work * trials <= _MAX_WORK:
            study = study_alone(protocol, scenarios, trials, method)
            if estimated_seconds(study) <= seconds:
                return run_study(study)
    return None


def _recent_simulations(trial: StoredTrial) -> list[str]:
    query = select(simulations.c.id).filter_by(trial_id=trial.id, status="succeeded")
    return list(trial.connection.scalars(query.order_by(simulations.c.id.desc()).limit(20)))


def _characteristics(
    database: Database, caller: Caller, protocol: Protocol, simulation_ids: list[str]
) -> tuple[Results | None, str]:
    """From the first sound simulation of the protocol as it stands, from the trial's start. With their source."""
    passed_over = ""
    for simulation_id in simulation_ids:
        try:
            study = study_of(database, caller, simulation_id)
            if study.arms[0].past is not None or study.arms[0].protocol != protocol:
                continue
            if too_large := _why_too_large(simulation_id, study):
                passed_over += too_large
                break
            results = results_of(database, caller, simulation_id)
            return results, f"{passed_over}These are from simulation {simulation_id}."
        except UnsoundResults as error:
            passed_over += f"{error.fault} That simulation is not used here. "
    standard, source = _on_standard_curves(protocol)
    return standard, passed_over + source


def _on_standard_curves(protocol: Protocol) -> tuple[Results | None, str]:
    """With a sentence on where they come from, or on why there are none."""
    if rules_for(protocol).backfill and protocol.dlt_window_days is None:
        return None, "None are given: backfill cannot be simulated for a protocol with no DLT window."
    if (results := _standard_results(protocol)) is not None:
        return results, "The trial was evaluated under standard scenarios, whose true rates are given in each table."
    return None, (
        "None are given here: a design of this size needs a simulation study of its own. It has too many cohorts to "
        "simulate while this document is made. Simulate the registered trial, and its appendix will use the results."
    )


def _why_too_large(simulation_id: str, study: Study) -> str:
    most = _MAX_FIGURES // (len(study.arms[0].protocol.doses) + _SUMMARY_COLUMNS)
    if (results := len(study.arms) * len(study.scenario_names)) <= most:
        return ""
    return (
        f"Simulation {simulation_id} is too large for an appendix: its designs times scenarios is {results:,}, and the "
        f"limit is {most:,}. Run one with fewer to have it here. "
    )


def _written(document: Document, form: Form) -> bytes:
    return document.docx() if form == "docx" else document.pdf()


def draft_appendix(protocol: Protocol, title: str | None, form: Form) -> bytes:
    return _written(appendix_of_draft(protocol, title, *_on_standard_curves(protocol)), form)


def trial_appendix(database: Database, caller: Caller, trial_id: str, form: Form = "pdf") -> bytes:
    with reading(database, caller, trial_id) as trial:
        history, recent = trial.require_design().history, _recent_simulations(trial)
    results, source = _characteristics(database, caller, history.protocol, recent)
    return _written(appendix_of_trial(trial_id, trial.row.title, history, results, source), form)
