import json
from typing import Any

from fastapi import Response
from fastapi.responses import JSONResponse

from app.http.downloads import download
from app.reports import search_results, simulation_charts, simulation_settings, simulation_tables
from app.services.access import Permission
from app.services.designs.checks import first_warnings_about
from app.services.errors import NotFound
from app.services.paging import Paging
from app.services.simulations import jobs
from app.services.simulations.results_csv import results_csv, search_csv
from app.services.trials.registration import get_trial
from app.simulation.results import Results
from app.web.pages.trial import CHART_HEADERS
from app.web.routing import page
from app.web.visit import Visit

_SCENARIOS_SHOWN = 12


def _list(visit: Visit, trial_id: str | None) -> Response:
    trial = trial_id and get_trial(visit.database, visit.caller, trial_id)
    found = jobs.list_simulations(visit.database, visit.caller, Paging(visit.query("cursor") or None, 50), trial_id)
    return visit.render("simulations.html", jobs=found, trial=trial)


@page("/simulations")
def list_simulations(visit: Visit) -> Response:
    return _list(visit, None)


@page("/trials/{trial_id}/simulations")
def list_trial_simulations(visit: Visit, trial_id: str) -> Response:
    return _list(visit, trial_id)


@page("/simulations/{simulation_id}")
def show_simulation(visit: Visit, simulation_id: str) -> Response:
    job = jobs.get_simulation(visit.database, visit.caller, simulation_id)
    study, results, refusal = jobs.study_of(visit.database, visit.caller, job.id), None, ""
    try:
        results = jobs.results_of(visit.database, visit.caller, job.id) if job.status == "succeeded" else None
    except jobs.UnsoundResults as error:
        refusal = error.detail
    reports: dict[str, Any] = {"tables": simulation_tables, "settings": simulation_settings, "search": search_results}
    checked = first_warnings_about([arm.protocol for arm in study.arms]) if results else []
    return visit.render(
        "simulation.html",
        job=job,
        study=study,
        results=results,
        refusal=refusal,
        checked=checked,
        shown=_SCENARIOS_SHOWN,
        **reports,
    )


@page("/simulations/{simulation_id}/progress", is_activity=False)
def show_progress(visit: Visit, simulation_id: str) -> Response:
    job = jobs.get_simulation(visit.database, visit.caller, simulation_id)
    return JSONResponse({"status": job.status, "progress": job.progress})


@page("/simulations/{simulation_id}/cancel", Permission.SIMULATE, methods=("POST",))
def cancel_simulation(visit: Visit, simulation_id: str) -> Response:
    job = jobs.cancel_simulation(visit.database, visit.caller, simulation_id)
    return visit.redirect(f"/simulations/{job.id}")


@page("/simulations/{simulation_id}/charts/{number:int}.svg")
def show_simulation_chart(visit: Visit, simulation_id: str, number: int) -> Response:
    """Chart 0 compares the designs; the others are the named scenarios."""
    results = jobs.results_of(visit.database, visit.caller, simulation_id)
    scenarios = simulation_tables.named_scenarios(results)
    if number > len(scenarios):
        raise NotFound("not_found", "There is no such chart.")
    narrow = bool(visit.query("narrow"))
    chart = (
        simulation_charts.selection_chart(scenarios[number - 1], results.designs[0].protocol.doses, narrow=narrow)
        if number
        else simulation_charts.metrics_chart(results, narrow=narrow)
    )
    return Response(chart, 200, CHART_HEADERS, "image/svg+xml")


def _searched(visit: Visit, simulation_id: str) -> Results:
    results = jobs.results_of(visit.database, visit.caller, simulation_id)
    if results.sample_size_search is None:
        raise NotFound("not_found", "That simulation has no sample-size search.")
    return results


@page("/simulations/{simulation_id}/sample-sizes.svg")
def show_search_chart(visit: Visit, simulation_id: str) -> Response:
    chart = simulation_charts.search_chart(_searched(visit, simulation_id), narrow=bool(visit.query("narrow")))
    return Response(chart, 200, CHART_HEADERS, "image/svg+xml")


@page("/simulations/{simulation_id}/sample-sizes.csv")
def download_search_csv(visit: Visit, simulation_id: str) -> Response:
    found = _searched(visit, simulation_id).sample_size_search or ()
    return download(search_csv(found), "text/csv", f"simulation-{simulation_id}-sample-sizes.csv")


@page("/simulations/{simulation_id}/results.json")
def download_results(visit: Visit, simulation_id: str) -> Response:
    document = jobs.results_json(visit.database, visit.caller, simulation_id)
    return download(document, "application/json", f"simulation-{simulation_id}.json")


@page("/simulations/{simulation_id}/results.csv")
def download_results_csv(visit: Visit, simulation_id: str) -> Response:
    rows = json.loads(jobs.results_json(visit.database, visit.caller, simulation_id))["results"]
    return download(results_csv(rows), "text/csv", f"simulation-{simulation_id}.csv")
