import secrets
from contextlib import suppress
from functools import partial
from typing import Any

from fastapi import Response

from app.core.faults import InvalidInput
from app.core.registry import registry
from app.services.access import Permission
from app.services.simulations import jobs
from app.services.trials.registration import Trial, get_trial
from app.simulation.results import Results
from app.simulation.study import Study
from app.web.escalation_choice import first_choices
from app.web.routing import form_page
from app.web.visit import Visit
from app.web.workbench.request_fields import field_of, read_request, request_inputs
from app.web.workbench.scenario_lines import is_as_suggested, recognise_suggestions, suggest
from app.web.workbench.variants import rearrange, variants_of

# Room for as many scenarios as the API takes.
_MAX_BYTES = 4_000_000
_A_FIRST_PROTOCOL = {
    "doses": "10, 20, 40, 60, 90",
    "unit": "mg",
    "target": 0.3,
    "start_dose": 1,
    "cohort_size": 3,
    "max_sample_size": 30,
}


def _workbench(visit: Visit, trial: Trial | None, edited: Study | None = None) -> Response:
    form = visit.form
    form.values.setdefault("designs", "")
    if visit.is_submission:
        with form.showing_errors(partial(field_of, form)):
            rearrange(form)
            if form["action"] == "suggest":
                suggest(form, trial)
            elif is_as_suggested(form):
                # A ladder that is half typed must not stop a design from being added.
                with suppress(InvalidInput):
                    suggest(form, trial)
            if form["action"] in ("", "start"):
                request = read_request(form, trial)
                job = jobs.submit_simulation(visit.database, visit.caller, request, visit.settings, once=True)
                return visit.redirect(f"/simulations/{job.id}")
    shown: dict[str, Any] = {
        "trial": trial,
        "designs": list(registry()),
        "variants": variants_of(form),
        "edited": edited,
    }
    return visit.render("simulate.html", **shown)


def _afresh(visit: Visit, trial: Trial | None) -> Response:
    if not visit.is_submission:
        method = {"method": "auto", "trials": 10_000, "seed": secrets.randbelow(1_000_000)}
        visit.start_with(method | first_choices() | ({} if trial else _A_FIRST_PROTOCOL))
        suggest(visit.form, trial)
    return _workbench(visit, trial)


@form_page("/simulate", Permission.SIMULATE, _MAX_BYTES)
def simulate(visit: Visit) -> Response:
    return _afresh(visit, None)


@form_page("/trials/{trial_id}/simulate", Permission.SIMULATE, _MAX_BYTES)
def simulate_trial(visit: Visit, trial_id: str) -> Response:
    return _afresh(visit, get_trial(visit.database, visit.caller, trial_id))


def _at_the_sizes_found(results: Results) -> dict[str, Any]:
    request = results.request
    found = (results.sample_size_search or ())[request.trial_id is not None :]
    sizes = {f"designs.{index}.own_protocol.max_sample_size": each.sample_size for index, each in enumerate(found)}
    without_search = request_inputs(request.model_copy(update={"sample_size_search": None}))
    return without_search | {name: size for name, size in sizes.items() if size}


@form_page("/simulations/{simulation_id}/edit", Permission.SIMULATE, _MAX_BYTES)
def edit_simulation(visit: Visit, simulation_id: str) -> Response:
    source = visit.database, visit.caller, simulation_id
    study = jobs.study_of(*source)
    trial = get_trial(visit.database, visit.caller, study.request.trial_id) if study.request.trial_id else None
    if not visit.is_submission:
        is_resized = visit.query("sizes") == "found"
        values = _at_the_sizes_found(jobs.results_of(*source)) if is_resized else request_inputs(study.request)
        visit.start_with(values | first_choices())
        recognise_suggestions(visit.form, trial)
    return _workbench(visit, trial, study)
