from fastapi import Response

from app.services.access import Permission
from app.services.reports.trial_pages import review_page
from app.services.trials.decisions import review_decision
from app.web.routing import form_page
from app.web.visit import Visit


@form_page("/trials/{trial_id}/review", Permission.REVIEW)
def review(visit: Visit, trial_id: str) -> Response:
    if visit.is_submission:
        with visit.form.showing_errors():
            written = review_decision(visit.database, visit.caller, trial_id, visit.form.terms)
            return visit.redirect(f"/trials/{trial_id}", "reviewed" if written.created else "unchanged")
    return visit.render("review.html", **vars(review_page(visit.database, visit.caller, trial_id)))
