"""Confirming all pending patients at once, and closing a cohort that will not fill."""

from functools import partial

from fastapi import Response

from app.core.faults import invalid, parse
from app.core.wording import counted, listed
from app.services.access import Permission
from app.services.reports.patient_pages import patient_context
from app.services.reports.trial_pages import form_context
from app.services.trials.corrections import Voiding
from app.services.trials.follow_up import FollowUp, close_cohort, confirm_follow_up
from app.web.forms import without_blanks
from app.web.previews import Preview, store_or_preview
from app.web.routing import form_page
from app.web.visit import Visit

# A toxicity of this grade may be a DLT, so such a patient is not ticked beforehand.
_SEVERE = 3


@form_page("/trials/{trial_id}/follow-up", Permission.REPORT)
def confirm_pending(visit: Visit, trial_id: str) -> Response:
    shown, preview = patient_context(visit.database, visit.caller, trial_id), None
    dated = [each for each in shown.enrolment.in_window if each.day is not None]
    visit.start_with(
        {"assessed_on": shown.enrolment.on} | {f"seen.{each.id}": (each.worst_grade or 0) < _SEVERE for each in dated}
    )
    form = visit.form
    if visit.is_submission:
        with form.showing_errors():
            names = [name.removeprefix("seen.") for name in form.values if name.startswith("seen.")]
            if not names:
                raise invalid("subjects", "Tick at least one patient.")
            seen = parse(FollowUp, without_blanks({"assessed_on": form.text("assessed_on"), "subjects": names}))
            final = [e.id for e in dated if e.id in names and e.window_ends_on and e.window_ends_on <= seen.assessed_on]
            also = [f"It records {listed(final)} as having had no DLT in the whole window."] if final else []
            change = partial(confirm_follow_up, visit.database, visit.caller, trial_id, seen)
            if not isinstance(outcome := store_or_preview(form, shown.decision, change, also), Preview):
                return visit.redirect(f"/trials/{trial_id}", "followed" if outcome.created else "unchanged")
            preview = outcome
    return visit.render("follow_up.html", pending_change=preview, **vars(shown))


@form_page("/trials/{trial_id}/cohorts/{number:int}/closure", Permission.CLOSE)
def close_open_cohort(visit: Visit, trial_id: str, number: int) -> Response:
    shown, form, preview = form_context(visit.database, visit.caller, trial_id, number), visit.form, None
    assert shown.cohort is not None
    if visit.is_submission:
        with form.showing_errors():
            closure = parse(Voiding, without_blanks({"reason": form.text("reason")}))
            change = partial(close_cohort, visit.database, visit.caller, trial_id, number, closure)
            also = [f"It gives up {counted(shown.cohort.open_places, 'place')} in cohort {number}, for good."]
            if not isinstance(outcome := store_or_preview(form, shown.decision, change, also), Preview):
                return visit.redirect(f"/trials/{trial_id}", "closed" if outcome.created else "unchanged")
            preview = outcome
    return visit.render("closure.html", pending_change=preview, **vars(shown))
