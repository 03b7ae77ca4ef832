from typing import Any, Literal

from fastapi import Response

from app.core.faults import Path, faults_under, parse
from app.core.registry import registry
from app.http.downloads import download
from app.reports.protocol_text import ProtocolText
from app.services.access import Permission
from app.services.designs.checks import DraftTrial, warnings_about
from app.services.reports.appendices import MEDIA_TYPES, draft_appendix
from app.services.simulations.jobs import study_of
from app.services.trials.registration import NewTrial, register_trial
from app.web.design_fields import design_fields
from app.web.escalation_choice import choice_in_words, first_choices, with_choice
from app.web.forms import Form, without_blanks
from app.web.protocol_fields import (
    SIZE_FIELDS,
    given_parameters,
    ladder_values,
    protocol_input,
    safety_values,
    titration_values,
)
from app.web.routing import form_page
from app.web.visit import Visit
from app.web.workbench.simulated_protocol import SimulatedProtocol


def _fields(form: Form) -> dict[str, Any]:
    with faults_under("design"):
        design = registry().find(form["design"])
    document: dict[str, Any] = {
        name: form.number(name) for name in ("target", "start_dose", "signatures_required", *SIZE_FIELDS)
    }
    document |= {
        "needs_approval": form["needs_approval"] == "yes",
        "id": form.text("id"),
        "title": form.text("title"),
        "doses": ladder_values(form),
        "titration": titration_values(form),
        "design": {"name": design.name, **given_parameters(form, design, f"design.{design.name}")},
        "safety": with_choice(without_blanks(safety_values(form)), form[f"escalation.{design.name}"]),
    }
    return without_blanks(document)


def _appendix(form: Form, kind: Literal["pdf", "docx"]) -> Response:
    draft = parse(DraftTrial, _fields(form))
    return download(draft_appendix(draft.resolve(), draft.title, kind), MEDIA_TYPES[kind], f"draft-appendix.{kind}")


def _simulated(visit: Visit) -> SimulatedProtocol | None:
    if not visit.query("simulation"):
        return None
    study = study_of(visit.database, visit.caller, visit.query("simulation"))
    size = visit.query_number("size", 0) if visit.query("size") else None
    return SimulatedProtocol.of(study, visit.query_number("design", 0), size)


def _first_values(simulated: SimulatedProtocol | None) -> dict[str, Any]:
    values = {
        "unit": "mg",
        "target": 0.3,
        "cohort_size": 3,
        "start_dose": 1,
        "design": "mtpi2",
        "needs_approval": "yes",
    }
    return values | first_choices() | (simulated.inputs() if simulated else {})


@form_page("/register", Permission.REGISTER)
def register(visit: Visit) -> Response:
    simulated, escalation, changes = _simulated(visit), "", None
    visit.start_with(_first_values(simulated))
    form, preview, checked = visit.form, None, None

    def field_of(path: Path) -> Path:
        if path[:1] == ("design",) and len(path) > 1:
            return ("design", form["design"], *path[1:])
        return protocol_input(path)

    if visit.is_submission:
        with form.showing_errors(field_of):
            if form["action"] in MEDIA_TYPES:
                return _appendix(form, "pdf" if form["action"] == "pdf" else "docx")
            if form["action"] == "register":
                register_trial(visit.database, visit.caller, new := parse(NewTrial, _fields(form)))
                return visit.redirect(f"/trials/{new.id}", "registered")
            protocol = parse(DraftTrial, _fields(form)).resolve()
            preview, checked = ProtocolText.of(protocol), warnings_about(protocol)
            escalation, changes = choice_in_words(protocol), simulated and simulated.changes_in(protocol)
    designs = [(design, design_fields(design)) for design in registry()]
    return visit.render(
        "register.html",
        designs=designs,
        preview=preview,
        checked=checked,
        simulated=simulated,
        changes=changes,
        escalation=escalation,
    )
