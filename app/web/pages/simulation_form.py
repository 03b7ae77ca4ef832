import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from fastapi import Response

from app.core.faults import InvalidInput, Path, invalid, parse
from app.core.registry import registry
from app.services.access import Permission
from app.services.simulations.jobs import submit_simulation
from app.services.trials.registration import Trial, get_trial
from app.simulation.request import SimulationRequest
from app.simulation.scenarios import standard_scenarios
from app.web.design_fields import design_fields
from app.web.forms import Form, as_numbers, as_text, without_blanks
from app.web.protocol_fields import SIZE_FIELDS, design_values, ladder_values
from app.web.routing import form_page
from app.web.visit import Visit


def _scenarios(text: str) -> list[dict[str, Any]]:
    lines = (line.rpartition(":") for line in text.splitlines() if line.strip())
    return [
        without_blanks({"name": name.strip() or None, "toxicity": as_numbers(rates.strip())})
        for name, _, rates in lines
    ]


def _chosen(form: Form) -> list[str]:
    return [design.name for design in registry() if form[f"use.{design.name}"]]


def _request(form: Form, trial: Trial | None) -> SimulationRequest:
    designs = [
        {
            "name": name,
            **without_blanks(design_values(form, registry().find(name), f"design.{name}")),
        }
        for name in _chosen(form)
    ]
    document: dict[str, Any] = {name: form.number(name) for name in ("trials", "seed")}
    document |= {"title": form.text("title"), "method": form.text("method"), "designs": designs}
    document["scenarios"] = form.read("scenarios", _scenarios)
    if form.text("random_scenarios"):
        document["random_scenarios"] = {"count": form.number("random_scenarios")}
    if form.text("timing"):
        document["timing"] = {"days_between_patients": form.number("timing")}
    if trial is not None:
        document |= {"trial_id": trial.id, "from_current_data": form["from_current_data"] == "yes"}
    else:
        document |= {name: form.number(name) for name in ("target", *SIZE_FIELDS)}
        document["doses"] = ladder_values(form)
    return parse(SimulationRequest, without_blanks(document))


@contextmanager
def _explaining_that_responses_cannot_be_given() -> Iterator[None]:
    try:
        yield
    except InvalidInput as error:
        if not any(fault.path[:1] + fault.path[2:] == ("scenarios", "response") for fault in error.faults):
            raise
        detail = "A design here needs true response rates, which this form does not take."
        raise invalid("scenarios", f"{detail} Simulate it through the API, or with doseward simulate.") from None


def _field_of(form: Form, path: Path) -> Path:
    if path[:1] == ("designs",) and len(path) > 2:
        return ("design", _chosen(form)[int(path[1])], *path[2:])
    if path[:1] == ("doses",) and path[-1] == "unit":
        return ("unit",)
    return path[:1] if path[:1] in (("designs",), ("random_scenarios",), ("timing",)) else path


def _defaults(trial: Trial | None) -> dict[str, Any]:
    curves = standard_scenarios(len(trial.doses), trial.target) if trial else standard_scenarios(5, 0.3)
    lines = "\n".join(f"{each.name}: {', '.join(map(as_text, each.toxicity))}" for each in curves)
    values = {"scenarios": lines, "method": "auto", "trials": 10_000, "seed": secrets.randbelow(1_000_000)}
    protocol = {"doses": "10, 20, 40, 60, 90", "unit": "mg", "target": 0.3, "cohort_size": 3, "max_sample_size": 30}
    return values if trial else values | protocol


def _simulate(visit: Visit, trial: Trial | None) -> Response:
    visit.start_with(_defaults(trial))
    form = visit.form
    form.values.setdefault("designs", "")
    if visit.is_submission:
        with form.showing_errors(lambda path: _field_of(form, path)):
            with _explaining_that_responses_cannot_be_given():
                job = submit_simulation(visit.database, visit.caller, _request(form, trial), once=True)
            return visit.redirect(f"/simulations/{job.id}")
    designs = [(design, design_fields(design)) for design in registry()]
    return visit.render("simulate.html", trial=trial, designs=designs)


@form_page("/simulate", Permission.SIMULATE)
def simulate(visit: Visit) -> Response:
    return _simulate(visit, None)


@form_page("/trials/{trial_id}/simulate", Permission.SIMULATE)
def simulate_trial(visit: Visit, trial_id: str) -> Response:
    return _simulate(visit, get_trial(visit.database, visit.caller, trial_id))
