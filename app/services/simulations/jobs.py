"""Asking for simulations, and following them."""

import secrets
from datetime import datetime, timedelta
from typing import Any, Literal

from sqlalchemy import Connection, Row, Select, func, or_, select

from app.audit.account_states import results_with_state
from app.audit.logged_results import fault_in_results, fault_in_settings
from app.core.faults import invalid
from app.core.fields import Model
from app.db.columns import now
from app.db.database import Database, take_turns
from app.db.tables import simulations
from app.services.access import Caller, Permission
from app.services.errors import Conflict, NotFound, TooManyRequests
from app.services.paging import Page, Paging
from app.services.trial_store import reading
from app.settings import Settings
from app.simulation.arms import Past
from app.simulation.cost_limit import refuse_if_too_costly
from app.simulation.request import SimulationRequest
from app.simulation.results import Results
from app.simulation.study import Study, TrialSource, plan_study

MAX_QUEUE = 100
JobStatus = Literal["queued", "running", "succeeded", "failed", "cancelled"]

UNFINISHED = simulations.c.status.in_(("queued", "running"))


class UnsoundResults(Conflict):
    """A simulation's results or settings are missing, or are not those that were logged."""

    def __init__(self, fault: str) -> None:
        super().__init__("results_invalid", f"{fault} Tell an admin, and run the simulation again.")
        self.fault = fault


class Simulation(Model):
    id: str
    title: str | None
    trial_id: str | None
    status: JobStatus
    progress: float
    """From 0 to 1."""
    error: str | None
    """Why it failed."""
    warnings: tuple[str, ...]
    attempts: int
    """How many times a worker has started it."""
    created_by: str
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None


_SUMMARY = select(*(simulations.c[name] for name in Simulation.model_fields))


def _simulation(row: Row[Any]) -> Simulation:
    return Simulation(**row._asdict() | {"warnings": row.warnings.split("\n") if row.warnings else ()})


def study_for(database: Database, caller: Caller, request: SimulationRequest) -> Study:
    """With `trial_id`, the study holds the trial as it is now, so that later changes cannot alter it."""
    if request.trial_id is None:
        return plan_study(request)
    with reading(database, caller, request.trial_id) as trial:
        ledger = trial.require_design()
        past = (
            Past.of(ledger.history, ledger.plan, ledger.position.earlier_endings) if request.from_current_data else None
        )
        source = TrialSource(revision=trial.revision, protocol=trial.ledger.history.protocol, past=past)
    if past is not None and not trial.ledger.history.cohorts() and trial.decision.action == "stop":
        raise invalid("from_current_data", "The trial ended before its first patient.")
    return plan_study(request, source)


def submit_simulation(
    database: Database, caller: Caller, request: SimulationRequest, settings: Settings, *, once: bool = False
) -> Simulation:
    """With `once`, the same seeded request within a minute is the same job, as after a double click."""
    caller.require(Permission.SIMULATE)
    study, time = study_for(database, caller, request), now()
    refuse_if_too_costly(study, settings.simulation_hours)
    row = {
        # Led by the time, so that ids sort in the order of the queue.
        "id": f"{time:%Y%m%d-%H%M%S-%f}-{secrets.token_hex(4)}",
        "title": request.title,
        "trial_id": request.trial_id,
        "status": "queued",
        "progress": 0,
        "warnings": "\n".join(study.warnings),
        "attempts": 0,
        "study": study.model_dump_json(exclude_unset=True),
        "created_by": caller.actor,
        "created_at": time,
    }
    with database.write() as connection:
        take_turns(connection, "simulation queue")
        recent = simulations.c.id > f"{time - timedelta(minutes=1):%Y%m%d-%H%M%S}"
        same = select(simulations.c.id).filter_by(created_by=caller.actor, study=row["study"]).where(recent)
        if once and (earlier := connection.scalar(same.where(simulations.c.status != "cancelled").limit(1))):
            return _find(connection, caller, earlier)
        if connection.execute(select(func.count()).where(UNFINISHED)).scalar_one() >= MAX_QUEUE:
            detail = f"The queue already holds {MAX_QUEUE} simulations. Wait for some to end, or cancel some."
            raise TooManyRequests("queue_full", detail, retry_after=30)
        connection.execute(simulations.insert(), row)
        return _find(connection, caller, str(row["id"]))


def _visible(caller: Caller) -> Select[Any]:
    caller.require(Permission.READ)
    if caller.trials is None:
        return _SUMMARY
    own = simulations.c.trial_id.is_(None) & (simulations.c.created_by == caller.actor)
    return _SUMMARY.where(or_(simulations.c.trial_id.in_(caller.trials), own))


def _find(connection: Connection, caller: Caller, simulation_id: str, *, lock: bool = False) -> Simulation:
    query = _visible(caller).where(simulations.c.id == simulation_id)
    row = (
        connection.execute(query.with_for_update() if lock else query).first() if simulation_id.isprintable() else None
    )
    if row is None:
        raise NotFound("simulation_not_found", f"There is no simulation {simulation_id[:64]!r}.")
    return _simulation(row)


def get_simulation(database: Database, caller: Caller, simulation_id: str) -> Simulation:
    with database.lookup() as connection:
        return _find(connection, caller, simulation_id)


def study_of(database: Database, caller: Caller, simulation_id: str) -> Study:
    """What a job was asked to do, whatever became of it."""
    with database.read() as connection:
        job = _find(connection, caller, simulation_id)
        study = connection.execute(select(simulations.c.study).filter_by(id=job.id)).scalar_one()
        if fault := fault_in_settings(connection, job.id, study):
            raise UnsoundResults(fault)
        return Study.model_validate_json(study)


def list_simulations(
    database: Database, caller: Caller, paging: Paging, trial_id: str | None = None
) -> Page[Simulation]:
    """Newest first."""
    query = _visible(caller).order_by(simulations.c.id.desc()).limit(paging.rows)
    if paging.after_text:
        query = query.where(simulations.c.id < paging.after_text)
    if trial_id is not None:
        caller.require(Permission.READ, trial_id)
        query = query.where(simulations.c.trial_id == trial_id)
    with database.lookup() as connection:
        return paging.page([_simulation(row) for row in connection.execute(query)], lambda job: job.id)


def unfinished_of(database: Database, caller: Caller, actor: str) -> list[Simulation]:
    query = _visible(caller).where(UNFINISHED, simulations.c.created_by == actor).order_by(simulations.c.id)
    with database.lookup() as connection:
        return [_simulation(row) for row in connection.execute(query)]


def cancel_simulation(database: Database, caller: Caller, simulation_id: str) -> Simulation:
    caller.require(Permission.SIMULATE)
    with database.write() as connection:
        job = _find(connection, caller, simulation_id, lock=True)
        if job.status in ("succeeded", "failed"):
            raise Conflict("simulation_ended", f"The simulation has already {job.status}.")
        cancelled = simulations.update().where(simulations.c.id == job.id, UNFINISHED)
        connection.execute(cancelled, {"status": "cancelled", "lease": None, "finished_at": now()})
        return _find(connection, caller, simulation_id)


def results_json(database: Database, caller: Caller, simulation_id: str) -> str:
    """As stored: a large document is not worth parsing only to write it out again."""
    with database.read() as connection:
        job = _find(connection, caller, simulation_id)
        if job.status != "succeeded":
            raise Conflict("no_results", f"There are no results: the status is {job.status}. {job.error or ''}".strip())
        results, state = results_with_state(connection, job.id)
        if fault := fault_in_results(connection, job.id, state):
            raise UnsoundResults(fault)
        return results


def results_of(database: Database, caller: Caller, simulation_id: str) -> Results:
    return Results.model_validate_json(results_json(database, caller, simulation_id))
