"""A whole request, read from the form and written into it."""

from typing import Any

from app.core.doses import numbered_doses
from app.core.faults import Path, parse
from app.services.trials.registration import Trial
from app.simulation.request import SimulationRequest
from app.web.forms import Form, without_blanks
from app.web.protocol_fields import (
    SIZE_FIELDS,
    ladder_inputs,
    ladder_values,
    protocol_input,
    safety_inputs,
    safety_values,
    titration_inputs,
    titration_values,
)
from app.web.workbench.scenario_lines import read_scenarios, write_scenarios
from app.web.workbench.variants import variant_inputs, variants_of

_TEXTS = ("title", "method", "mtd_definition")
_NUMBERS = ("trials", "seed", "epsilon1", "epsilon2", "signatures_required")
_PROTOCOL_NUMBERS = ("target", "start_dose", *SIZE_FIELDS)
# Each is left out of the request if all its inputs are blank. A word stays a word when it is read as a number.
_GROUPS = {
    "random_scenarios": ("count", "mtd_within"),
    "timing": ("days_between_patients", "arrivals", "late_dlt_share"),
    "sample_size_search": ("correct_selection", "over", "smallest", "largest", "step"),
}


def read_request(form: Form, trial: Trial | None) -> SimulationRequest:
    document: dict[str, Any] = {name: form.text(name) for name in _TEXTS}
    document |= {name: form.number(name) for name in _NUMBERS}
    document["designs"] = [variant.read(trial) for variant in variants_of(form)]
    document["scenarios"] = form.read("scenarios", read_scenarios)
    for group, parts in _GROUPS.items():
        document[group] = without_blanks({part: form.number(f"{group}.{part}") for part in parts}) or None
    if trial is not None:
        document |= {"trial_id": trial.id, "from_current_data": form["from_current_data"] == "yes"}
    else:
        document |= {name: form.number(name) for name in _PROTOCOL_NUMBERS}
        document |= {"doses": ladder_values(form), "titration": titration_values(form)}
        document["safety"] = without_blanks(safety_values(form)) or None
    return parse(SimulationRequest, without_blanks(document))


def request_inputs(request: SimulationRequest) -> dict[str, Any]:
    values = {name: getattr(request, name) for name in (*_TEXTS, *_NUMBERS, "from_current_data")}
    values["scenarios"] = write_scenarios(request.scenarios)
    for group, parts in _GROUPS.items():
        values |= {f"{group}.{part}": getattr(getattr(request, group), part, None) for part in parts}
    for index in range(len(request.designs)):
        values |= variant_inputs(request, index)
    if request.trial_id is None:
        values |= {name: getattr(request, name) for name in _PROTOCOL_NUMBERS}
        values |= ladder_inputs(request.doses or numbered_doses(request.dose_count or 1))
        values |= titration_inputs(request.titration) | safety_inputs(dict(request.safety or {}))
    return values


def field_of(form: Form, path: Path) -> Path:
    """The input beside which a fault in the request is shown."""
    match path:
        case ("designs", int(index), *rest):
            return variants_of(form)[index].field_of(tuple(rest))
        case (str(group),) if group in _GROUPS:
            return (group, _GROUPS[group][0])
    return protocol_input(path)
