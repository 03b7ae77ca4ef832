"""Enrolling one patient, and recording what became of them."""

from functools import partial
from typing import Any

from fastapi import Response

from app.core.faults import Path, invalid, parse
from app.services.access import Permission
from app.services.reports.patient_pages import patient_context, patients_page
from app.services.trials.corrections import Voiding
from app.services.trials.roster import TrialSubject
from app.services.trials.subjects import SubjectReport, put_subject, remove_subject
from app.web.forms import Form, as_text, without_blanks
from app.web.previews import Preview, store_or_preview
from app.web.routing import form_page, page
from app.web.visit import Visit


@page("/trials/{trial_id}/patients")
def show_patients(visit: Visit, trial_id: str) -> Response:
    return visit.render("patients.html", **vars(patients_page(visit.database, visit.caller, trial_id)))


def _field_of(path: Path) -> Path:
    return ("dose_amount",) if path == ("dose_level",) else path


def _dosing(form: Form) -> dict[str, Any]:
    if form.text("dose_amount") is None:
        raise invalid("dose_amount", "Choose the dose that was given.")
    return {
        "dose_amount": form.number("dose_amount"),
        "backfill": form["backfill"] == "yes",
        "dosed_on": form.text("dosed_on"),
        "site": form.text("site"),
    }


@form_page("/trials/{trial_id}/patients/new", Permission.REPORT)
def enrol_patient(visit: Visit, trial_id: str) -> Response:
    shown, preview = patient_context(visit.database, visit.caller, trial_id), None
    slot = next(iter(shown.enrolment.slots), None)
    planned = {"dose_amount": slot.dose.amount, "backfill": slot.backfill} if slot else {}
    visit.start_with(planned | {"dosed_on": shown.enrolment.on})
    form = visit.form
    if visit.is_submission:
        with form.showing_errors(_field_of):
            for name in ("id", "dosed_on"):
                if form.text(name) is None:
                    raise invalid(name, "This field is required.")
            known = without_blanks({"response": form.switch("response"), "worst_grade": form.number("worst_grade")})
            if form["backfill"] != "yes" and not planned.get("backfill"):
                known["backfill"] = None  # Nobody took a tick away, so the trial's own default holds.
            name, report = form["id"].strip(), parse(SubjectReport, _dosing(form) | known)
            change = partial(put_subject, visit.database, visit.caller, trial_id, name, report, must_be_new=True)
            if not isinstance(outcome := store_or_preview(form, shown.decision, change, warns=True), Preview):
                return visit.redirect(f"/trials/{trial_id}", "enrolled" if outcome.created else "unchanged")
            preview = outcome
    return visit.render("enrol.html", pending_change=preview, **vars(shown))


def _as_it_stands(subject: TrialSubject) -> dict[str, Any]:
    values = dict(subject) | {f"dlt.{name}": value for name, value in subject.dlt or ()}
    shown = subject.model_dump_json(exclude={"dose_level"})
    return values | {"dose_amount": subject.dose.amount, "dlt": None, "shown": Form({"": shown}).digest}


def _outcome(form: Form, subject: TrialSubject) -> dict[str, Any]:
    outcome = form["outcome"]
    dlt = without_blanks(
        {"term": form.text("dlt.term"), "grade": form.number("dlt.grade"), "onset_on": form.text("dlt.onset_on")}
    )
    fields = {
        "id": form["id"],
        "outcome": outcome,
        "dlt": dlt if dlt and (outcome == "dlt" or subject.outcome != "dlt") else None,
        "not_evaluable_reason": form.text("not_evaluable_reason") if outcome == "not_evaluable" else None,
        "worst_grade": form.number("worst_grade"),
        "assessed_on": form.text("assessed_on"),
        "response": form.switch("response"),
        "reason": form.text("reason"),
    }
    # The form shows what is stored, so a value that was left as it was is no new report.
    untouched = [name for name in ("assessed_on", "worst_grade") if form[name] == as_text(getattr(subject, name))]
    return {name: value for name, value in fields.items() if name not in untouched}


@form_page("/trials/{trial_id}/patient", Permission.REPORT)
def update_patient(visit: Visit, trial_id: str) -> Response:
    name = visit.query("id")
    shown, preview = patient_context(visit.database, visit.caller, trial_id, name), None
    subject, where = shown.subject, (visit.database, visit.caller, trial_id, name)
    assert subject is not None
    visit.start_with(_as_it_stands(subject))
    form = visit.form
    if visit.is_submission and form["shown"] != _as_it_stands(subject)["shown"]:
        # What was typed rests on the old values, and would undo the other person's change.
        visit.form = form = Form(_as_it_stands(subject) | {"reason": form["reason"]})
        form.status = 409
        form.errors[""] = [
            "This patient has been changed meanwhile, and is shown as now stored. Check, and change it if needed."
        ]
    elif visit.is_submission:
        with form.showing_errors(_field_of):
            also = []
            if form["action"] == "remove":
                change = partial(
                    remove_subject, *where, parse(Voiding, without_blanks({"reason": form.text("reason")}))
                )
                also = [f"It removes {subject.id}, as never dosed. A patient who withdrew is not evaluable instead."]
            else:
                change = partial(put_subject, *where, parse(SubjectReport, _dosing(form) | _outcome(form, subject)))
            if not isinstance(outcome := store_or_preview(form, shown.decision, change, also, warns=True), Preview):
                return visit.redirect(f"/trials/{trial_id}", "corrected" if outcome.created else "unchanged")
            preview = outcome
    return visit.render("patient.html", pending_change=preview, **vars(shown))
