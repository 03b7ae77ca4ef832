import json
from typing import Annotated

from fastapi import Response

from app.api import examples
from app.api.guard import v1_router
from app.api.parameters import CSV_TOO, Db, Paged, Reader, WantsCsv, allowed
from app.http.downloads import download
from app.services import simulations
from app.services.access import Caller, Permission
from app.services.paging import Page
from app.services.simulation_csv import results_csv
from app.services.simulations import Simulation
from app.simulation.request import SimulationRequest
from app.simulation.results import Results

router = v1_router("Simulations")

Simulator = Annotated[Caller, allowed(Permission.SIMULATE)]


@router.post("/simulations", status_code=202)
def submit_simulation(
    request: Annotated[SimulationRequest, examples.body(study=examples.STUDY, running_trial=examples.FORECAST)],
    caller: Simulator,
    database: Db,
    response: Response,
) -> Simulation:
    """Checks the request and queues it for a worker."""
    job = simulations.submit_simulation(database, caller, request)
    response.headers["Location"] = f"/v1/simulations/{job.id}"
    return job


@router.get("/simulations")
def list_simulations(caller: Reader, database: Db, paging: Paged, trial_id: str | None = None) -> Page[Simulation]:
    """Newest first."""
    return simulations.list_simulations(database, caller, paging, trial_id)


@router.get("/simulations/{simulation_id}")
def get_simulation(simulation_id: str, caller: Reader, database: Db) -> Simulation:
    return simulations.get_simulation(database, caller, simulation_id)


@router.delete("/simulations/{simulation_id}")
def cancel_simulation(simulation_id: str, caller: Simulator, database: Db) -> Simulation:
    return simulations.cancel_simulation(database, caller, simulation_id)


@router.get("/simulations/{simulation_id}/results", response_model=Results, responses=CSV_TOO)
def get_simulation_results(simulation_id: str, caller: Reader, database: Db, as_csv: WantsCsv) -> Response:
    document = simulations.results_json(database, caller, simulation_id)
    if as_csv:
        return download(results_csv(json.loads(document)["results"]), "text/csv", f"simulation-{simulation_id}.csv")
    return Response(document, media_type="application/json")
