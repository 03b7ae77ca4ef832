"""The doubts that imports have left open, and settling one."""

from functools import partial

from fastapi import Response

from app.core.faults import parse
from app.reports.consequences import consequences_of_amendment
from app.services.access import Permission
from app.services.imports.doubts import Settlement, list_doubts, settle_doubt
from app.services.reports.trial_pages import form_context
from app.web.forms import without_blanks
from app.web.previews import Preview, store_or_preview
from app.web.routing import form_page, page
from app.web.visit import Visit


@page("/trials/{trial_id}/doubts")
def show_doubts(visit: Visit, trial_id: str) -> Response:
    shown = form_context(visit.database, visit.caller, trial_id)
    return visit.render("doubts.html", trial=shown.trial, doubts=list_doubts(visit.database, visit.caller, trial_id))


@form_page("/trials/{trial_id}/doubts/{doubt_id}", Permission.REPORT)
def settle(visit: Visit, trial_id: str, doubt_id: str) -> Response:
    shown, form, preview = form_context(visit.database, visit.caller, trial_id), visit.form, None
    doubt = next((each for each in list_doubts(visit.database, visit.caller, trial_id) if each.id == doubt_id), None)
    if doubt is None:
        return visit.redirect(f"/trials/{trial_id}/doubts", "not_open")
    if visit.is_submission:
        with form.showing_errors():
            settlement = parse(Settlement, without_blanks({"reason": form.text("reason")}))
            change = partial(settle_doubt, visit.database, visit.caller, trial_id, doubt_id, settlement)
            also = [
                "The stored patients then count as they are, and this doubt no longer holds the dose."
            ] * doubt.holds
            if not isinstance(
                outcome := store_or_preview(form, shown.decision, change, also, judge=consequences_of_amendment),
                Preview,
            ):
                return visit.redirect(f"/trials/{trial_id}", "settled")
            preview = outcome
    return visit.render("settle.html", trial=shown.trial, doubt=doubt, pending_change=preview)
