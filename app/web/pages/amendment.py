from functools import partial
from typing import Any

from fastapi import Response

from app.core.faults import Fault, Path, parse, refuse
from app.core.protocol import Protocol
from app.core.registry import DesignClass, registry
from app.reports.consequences import consequences_of_amendment, looser_exclusion, settings_left_behind
from app.services.access import Permission
from app.services.designs.checks import warnings_about, warnings_about_trial
from app.services.reports.trial_pages import form_context
from app.services.trials.amendments import NewAmendment, amend_trial, protocol_after, withdraw_amendment
from app.services.trials.corrections import Voiding
from app.services.trials.registration import Trial
from app.simulation.checks.review import CUT_SHORT
from app.trial.records import LoggedDecision
from app.web.design_fields import design_fields
from app.web.forms import Form, as_numbers, as_text, without_blanks
from app.web.previews import Preview, store_or_preview
from app.web.protocol_fields import SIZE_FIELDS, design_values, safety_input, safety_values
from app.web.routing import form_page
from app.web.safety_fields import SAFETY_FIELDS
from app.web.visit import Visit

_SHOWN = "shown."
_NUMBERS = (*SIZE_FIELDS, "signatures_required")


def _as_it_stands(trial: Trial, design: DesignClass) -> Form:
    return Form(
        {
            **{name: getattr(trial, name) for name in _NUMBERS},
            **dict(pair for each in SAFETY_FIELDS for pair in each.write(each.option.of(trial))),
            **{f"design.{f.name}": f.write(trial.design.parameters.get(f.name)) for f in design_fields(design)},
            "needs_approval": "yes" if trial.needs_approval else "no",
            "doses": ", ".join(as_text(dose.amount) for dose in trial.doses),
        }
    )


def _amendment(form: Form, trial: Trial, design: DesignClass) -> NewAmendment:
    """Only what was changed, so that values derived from it are derived anew."""
    # Against what the form first showed, so that it cannot undo what someone else has amended since.
    before = Form({name.removeprefix(_SHOWN): value for name, value in form.values.items() if name.startswith(_SHOWN)})

    def changed(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
        return {name: value for name, value in values.items() if form.text(prefix + name) != before.text(prefix + name)}

    safety_before = safety_values(before)
    labels, unit = {dose.amount: dose.label for dose in trial.doses}, trial.doses[0].unit
    doses = [
        {"amount": amount, "unit": unit, "label": labels.get(amount)} for amount in form.read("doses", as_numbers) or ()
    ]
    needs_approval = {"yes": True, "no": False}.get(form["needs_approval"])
    numbers = {name: form.number(name) for name in _NUMBERS}
    document = changed({**numbers, "doses": doses, "needs_approval": needs_approval})
    refuse(
        Fault((name,), "An amendment can change this, but not remove it.")
        for name in document
        if document[name] is None
    )
    # The form names the dose by its amount, which no amendment can shift.
    document |= {
        "safety": {name: value for name, value in safety_values(form).items() if value != safety_before[name]},
        "design": changed(design_values(form, design, "design"), "design."),
        "close_dose_amount": form.number("close_dose"),
        "end_trial": form["end_trial"] in ("with_mtd", "without_mtd"),
        "select_mtd": form["end_trial"] != "without_mtd",
        "reason": form.text("reason"),
    }
    return parse(NewAmendment, without_blanks(document))


def _field_of(path: Path) -> Path:
    # Titration cannot be amended, so only a new cohort size can be at odds with it.
    renamed: dict[Path, Path] = {("close_dose_amount",): ("close_dose",), ("titration",): ("cohort_size",)}
    return renamed.get(path, safety_input(path))


def _new_faults(visit: Visit, trial_id: str, amended: Protocol) -> list[str]:
    """None if the check was cut short: its words could differ when the form is confirmed. The next page has them."""
    known = {each.code for each in warnings_about_trial(visit.database, visit.caller, trial_id)}
    found = {each.code: each.message for each in warnings_about(amended) if each.code not in known - {CUT_SHORT}}
    return [] if CUT_SHORT in found else [f"From a trial's start: {message}" for message in found.values()]


@form_page("/trials/{trial_id}/amend", Permission.AMEND)
def amend(visit: Visit, trial_id: str) -> Response:
    shown = form_context(visit.database, visit.caller, trial_id)
    trial, design, preview = shown.trial, registry().find(shown.trial.design.name), None
    values = _as_it_stands(trial, design).values
    visit.start_with(values | {_SHOWN + name: value for name, value in values.items()})
    form = visit.form
    if visit.is_submission:
        with form.showing_errors(_field_of):
            request = visit.database, visit.caller, trial_id, _amendment(form, trial, design)

            def judge(before: LoggedDecision, after: LoggedDecision) -> list[str]:
                protocol = protocol_after(*request)
                found = [*consequences_of_amendment(before, after), *looser_exclusion(trial, protocol)]
                found += settings_left_behind(trial, protocol)
                return found if after.has_ended else [*found, *_new_faults(visit, trial_id, protocol)]

            outcome = store_or_preview(form, shown.decision, partial(amend_trial, *request), judge=judge)
            if not isinstance(outcome, Preview):
                return visit.redirect(f"/trials/{trial_id}", "amended" if outcome.created else "unchanged")
            preview = outcome
    return visit.render("amend.html", trial=trial, design=design, fields=design_fields(design), pending_change=preview)


@form_page("/trials/{trial_id}/amendments/{version:int}/withdraw", Permission.AMEND)
def withdraw(visit: Visit, trial_id: str, version: int) -> Response:
    shown, form, preview = form_context(visit.database, visit.caller, trial_id), visit.form, None
    if visit.is_submission:
        with form.showing_errors():
            reason = parse(Voiding, without_blanks({"reason": form.text("reason")})).reason
            change = partial(withdraw_amendment, visit.database, visit.caller, trial_id, version, reason)
            outcome = store_or_preview(form, shown.decision, change, [f"It takes back amendment {version}."])
            if not isinstance(outcome, Preview):
                return visit.redirect(f"/trials/{trial_id}", "withdrawn" if outcome.created else "unchanged")
            preview = outcome
    return visit.render("withdraw.html", trial=shown.trial, amendment=version, pending_change=preview)
