import re
from functools import partial
from typing import Any

from fastapi import Response

from app.core.cohorts import FURTHER_COUNTS
from app.core.faults import Path, invalid, parse
from app.core.limits import MAX_PATIENTS
from app.services.access import Permission
from app.services.reports.trial_pages import FormContext, form_context
from app.services.trials.cohorts import NewCohort, TrialCohort, report_cohort
from app.services.trials.corrections import RevisedCohort, Voiding, revise_cohort, void_cohort
from app.trial.corrections import progress_of
from app.web.forms import Form, as_text, without_blanks
from app.web.previews import Preview, store_or_preview
from app.web.routing import form_page
from app.web.visit import Visit

_SUBJECT_FIELDS = ("id", "outcome", "follow_up_days", "response", "worst_grade")
_MORE_ROWS = 3


def _row_count(form: Form) -> int:
    return min(sum(bool(re.fullmatch(r"subjects\.\d+\.id", name)) for name in form.values), MAX_PATIENTS)


def _filled_rows(form: Form) -> list[int]:
    return [
        row for row in range(_row_count(form)) if any(form.text(f"subjects.{row}.{name}") for name in _SUBJECT_FIELDS)
    ]


def _subject(form: Form, at: str) -> dict[str, Any]:
    always = {
        "id": form.text(f"{at}.id"),
        "outcome": form.text(f"{at}.outcome"),
        "follow_up_days": form.number(f"{at}.follow_up_days"),
    }
    further = {"response": form.switch(f"{at}.response"), "worst_grade": form.number(f"{at}.worst_grade")}
    return without_blanks(always) | _those_shown(form, further, f"{at}.")


def _those_shown(form: Form, values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """A blank says that it is not known. A field that the form lacks says nothing, and so stays as it is stored."""
    return {name: value for name, value in values.items() if prefix + name in form.values}


def _outcomes(form: Form) -> dict[str, Any]:
    # The form names the dose by its amount, which no amendment can shift.
    document = {"dose_amount": form.number("dose_level"), "backfill": form["backfill"] == "yes"}
    if form["shows_both"] and _filled_rows(form) and any(map(form.text, ("patients", "dlts", *FURTHER_COUNTS))):
        raise invalid("patients", "Give subjects or counts, and clear the other.")
    if form["mode"] == "counts":
        further = _those_shown(form, {name: form.number(name) for name in FURTHER_COUNTS})
        return without_blanks(document | {"patients": form.number("patients"), "dlts": form.number("dlts")}) | further
    return without_blanks(document | {"subjects": [_subject(form, f"subjects.{row}") for row in _filled_rows(form)]})


def _field_of(form: Form, path: Path) -> Path:
    """Blank rows are left out of the request, so its indexes are not the form's."""
    if path[:1] == ("subjects",):
        return ("subjects", _filled_rows(form)[int(path[1])], *path[2:]) if len(path) > 1 else ("subjects", 0, "id")
    return ("dose_level",) if path == ("dose_amount",) else path


def _render(visit: Visit, shown: FormContext, rows: int, **context: Any) -> Response:
    if visit.is_submission:
        rows = _row_count(visit.form) + _MORE_ROWS * (visit.form["action"] == "more")
    asked = shown.asked
    needed = {"responses": asked.responses, "responses_with_dlt": asked.responses_with_dlt, "grade2": asked.grades}
    # A stored count is shown even if the protocol has no use for it, or a correction would drop it unseen.
    counts = [name for name in FURTHER_COUNTS if needed[name] or getattr(shown.cohort, name, None) is not None]
    return visit.render("cohort.html", rows=max(rows, 1), further_counts=counts, **vars(shown), **context)


@form_page("/trials/{trial_id}/cohorts/new", Permission.REPORT)
def enter_cohort(visit: Visit, trial_id: str) -> Response:
    shown = form_context(visit.database, visit.caller, trial_id)
    trial, in_force, preview = shown.trial, shown.decision.in_force, None
    assert in_force is not None
    planned = in_force.dose
    visit.start_with({"number": shown.next_number, "mode": "subjects", "dose_level": planned and planned.amount})
    form = visit.form
    if visit.is_submission and form["action"] != "more":
        with form.showing_errors(lambda path: _field_of(form, path)):
            new = parse(NewCohort, _outcomes(form) | {"number": form.number("number")})
            outcome = store_or_preview(
                form,
                shown.decision,
                partial(report_cohort, visit.database, visit.caller, trial_id, new, is_strict=True),
            )
            if not isinstance(outcome, Preview):
                return visit.redirect(f"/trials/{trial_id}", "reported" if outcome.created else "unchanged")
            preview = outcome
        if form.is_stale and planned and form.number("dose_level") != planned.amount:
            form.values["dose_level"] = ""
            form.errors["dose_level"] = [f"The plan is now {planned}. Choose the dose that was really given."]
    return _render(visit, shown, in_force.patients or trial.cohort_size, pending_change=preview)


def _as_it_stands(cohort: TrialCohort) -> dict[str, Any]:
    values: dict[str, Any] = {"dose_level": cohort.dose.amount, "backfill": cohort.backfill}
    values["shown"] = cohort.updated_at.isoformat()
    if cohort.subjects is None:
        return (
            values
            | {"mode": "counts"}
            | {name: getattr(cohort, name) for name in ("patients", "dlts", *FURTHER_COUNTS)}
        )
    listed = {
        f"subjects.{row}.{name}": value
        for row, subject in enumerate(cohort.subjects)
        for name, value in subject
        if name in _SUBJECT_FIELDS
    }
    return values | listed | {"mode": "subjects"}


def _forget_outdated_follow_up(form: Form, cohort: TrialCohort) -> None:
    """The form shows the stored days, so days that were left as they were are no new report."""
    for row, subject in enumerate(cohort.subjects or ()):
        if form.number(days := f"subjects.{row}.follow_up_days") == subject.follow_up_days:
            form.values[days] = as_text(progress_of(subject).days_once(form[f"subjects.{row}.outcome"]))


def _recorded(cohort: TrialCohort | RevisedCohort) -> dict[str, bool]:
    subjects = cohort.subjects or ()
    return {
        "responses": cohort.responses is not None or any(each.response is not None for each in subjects),
        "grades": cohort.grade2 is not None or any(each.worst_grade is not None for each in subjects),
    }


def _lost_by_changing_mode(cohort: TrialCohort, revised: RevisedCohort) -> list[str]:
    """Neither counts nor subjects can be worked out from the other."""
    if (cohort.subjects is None) == (revised.subjects is None):
        return []
    lost = (what for what, is_there in _recorded(cohort).items() if is_there and not _recorded(revised)[what])
    return [f"It drops the {what} that are recorded for this cohort." for what in lost]


@form_page("/trials/{trial_id}/cohorts/{number:int}", Permission.REPORT)
def correct_cohort(visit: Visit, trial_id: str, number: int) -> Response:
    shown = form_context(visit.database, visit.caller, trial_id, number)
    cohort, preview = shown.cohort, None
    assert cohort is not None
    visit.start_with(_as_it_stands(cohort))
    form, where = visit.form, (visit.database, visit.caller, trial_id, number)
    if visit.is_submission and form["action"] != "more":
        with form.showing_errors(lambda path: _field_of(form, path)):
            reason = without_blanks({"reason": form.text("reason")})
            also = []
            if form["action"] == "void":
                change = partial(void_cohort, *where, parse(Voiding, reason))
            else:
                _forget_outdated_follow_up(form, cohort)
                revised = parse(RevisedCohort, _outcomes(form) | reason)
                change = partial(revise_cohort, *where, revised, is_strict=True)
                also = _lost_by_changing_mode(cohort, revised)
            if not isinstance(outcome := store_or_preview(form, shown.decision, change, also), Preview):
                return visit.redirect(f"/trials/{trial_id}", "corrected" if outcome.created else "unchanged")
            preview = outcome
        if form.is_stale and form["shown"] != cohort.updated_at.isoformat():
            # What was typed rests on the old values, and would undo the other person's change.
            form.values = Form(_as_it_stands(cohort) | {"reason": form["reason"]}).values
            form.errors[""] = [
                "Someone changed this cohort meanwhile. It is shown as it now stands: make your change again."
            ]
    return _render(visit, shown, len(cohort.subjects or ()) + 1, pending_change=preview)
