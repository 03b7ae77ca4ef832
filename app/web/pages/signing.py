from fastapi import Response

from app.core.faults import parse
from app.services.access import Permission
from app.services.decisions import get_decision
from app.services.signatures import NewSignature, sign_decision
from app.services.trials import get_trial
from app.web.forms import without_blanks
from app.web.routing import form_page
from app.web.visit import Visit


@form_page("/trials/{trial_id}/decisions/{sequence:int}/sign", Permission.SIGN)
def sign(visit: Visit, trial_id: str, sequence: int) -> Response:
    visit.start_with({"meaning": "accept"})
    form = visit.form
    if visit.is_submission:
        with form.showing_errors():
            fields = {name: form.text(name) for name in ("username", "meaning", "reason")}
            chosen = {"password": form["password"] or None, "dose_level": form.number("dose_level")}
            sign_decision(
                visit.database, visit.caller, trial_id, sequence, parse(NewSignature, without_blanks(fields | chosen))
            )
            return visit.redirect(f"/trials/{trial_id}", "signed")
    trial, decision = (
        get_trial(visit.database, visit.caller, trial_id),
        get_decision(visit.database, visit.caller, trial_id, sequence),
    )
    return visit.render("sign.html", trial=trial, decision=decision)
