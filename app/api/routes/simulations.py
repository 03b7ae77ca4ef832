import json
from typing import Annotated

from fastapi import Response

from app.api import examples
from app.api.guard import v1_router
from app.api.parameters import CSV_TOO, Config, Db, Paged, Reader, WantsCsv, allowed
from app.http.downloads import download
from app.services.access import Caller, Permission
from app.services.paging import Page
from app.services.simulations import jobs
from app.services.simulations.jobs import Simulation
from app.services.simulations.results_csv import results_csv
from app.simulation.request import SimulationRequest
from app.simulation.results import Results

router = v1_router("Simulations")

Simulator = Annotated[Caller, allowed(Permission.SIMULATE)]


@router.post("/simulations", status_code=202)
def submit_simulation(
    request: Annotated[SimulationRequest, examples.body(study=examples.STUDY, running_trial=examples.FORECAST)],
    caller: Simulator,
    database: Db,
    settings: Config,
    response: Response,
) -> Simulation:
    """Checks the request and queues it for a worker."""
    job = jobs.submit_simulation(database, caller, request, settings)
    response.headers["Location"] = f"/v1/simulations/{job.id}"
    return job


@router.get("/simulations")
def list_simulations(caller: Reader, database: Db, paging: Paged, trial_id: str | None = None) -> Page[Simulation]:
    """Newest first."""
    return jobs.list_simulations(database, caller, paging, trial_id)


@router.get("/simulations/{simulation_id}")
def get_simulation(simulation_id: str, caller: Reader, database: Db) -> Simulation:
    return jobs.get_simulation(database, caller, simulation_id)


@router.delete("/simulations/{simulation_id}")
def cancel_simulation(simulation_id: str, caller: Simulator, database: Db) -> Simulation:
    return jobs.cancel_simulation(database, caller, simulation_id)


@router.get("/simulations/{simulation_id}/results", response_model=Results, responses=CSV_TOO)
def get_simulation_results(simulation_id: str, caller: Reader, database: Db, as_csv: WantsCsv) -> Response:
    document = jobs.results_json(database, caller, simulation_id)
    if as_csv:
        return download(results_csv(json.loads(document)["results"]), "text/csv", f"simulation-{simulation_id}.csv")
    return Response(document, media_type="application/json")
