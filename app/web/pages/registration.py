from typing import Any

from fastapi import Response

from app.core.faults import Path, faults_under, invalid, parse
from app.core.registry import registry
from app.reports.protocol_text import ProtocolText
from app.services.access import Permission
from app.services.designs.checks import warnings_about
from app.services.trials.registration import NewTrial, register_trial
from app.web.design_fields import design_fields
from app.web.forms import Form, without_blanks
from app.web.protocol_fields import SIZE_FIELDS, design_values, ladder_values, safety_input, safety_values
from app.web.routing import form_page
from app.web.visit import Visit


def _titration(form: Form) -> dict[str, Any] | None:
    highest = form.number("titration.highest_level")
    if not form.switch("titration"):
        if highest is not None:
            raise invalid("titration", "Choose titration, or clear its highest level.")
        return None
    limit = form.number("titration.grade2_limit")
    given = without_blanks({"highest_level": highest, "grade2_limit": limit})
    return given | {"grade2_limit": None} if limit == "never" else given


def _new_trial(form: Form) -> NewTrial:
    with faults_under("design"):
        design = registry().find(form["design"])
    document: dict[str, Any] = {
        name: form.number(name) for name in ("target", "start_dose", "signatures_required", *SIZE_FIELDS)
    }
    document |= {
        "id": form.text("id"),
        "title": form.text("title"),
        "doses": ladder_values(form),
        "titration": _titration(form),
        "design": {"name": design.name, **without_blanks(design_values(form, design, f"design.{design.name}"))},
        "safety": without_blanks(safety_values(form)),
    }
    return parse(NewTrial, without_blanks(document))


@form_page("/register", Permission.REGISTER)
def register(visit: Visit) -> Response:
    visit.start_with({"unit": "mg", "target": 0.3, "cohort_size": 3, "start_dose": 1, "design": "mtpi2"})
    form, preview, checked = visit.form, None, None

    def field_of(path: Path) -> Path:
        if path[:1] == ("design",) and len(path) > 1:
            return ("design", form["design"], *path[1:])
        return ("unit",) if path[:1] == ("doses",) and path[-1] == "unit" else safety_input(path)

    if visit.is_submission:
        with form.showing_errors(field_of):
            new = _new_trial(form)
            if form["action"] == "register":
                register_trial(visit.database, visit.caller, new)
                return visit.redirect(f"/trials/{new.id}", "registered")
            preview, checked = ProtocolText.of(protocol := new.resolve()), warnings_about(protocol)
    designs = [(design, design_fields(design)) for design in registry()]
    return visit.render("register.html", designs=designs, preview=preview, checked=checked)
