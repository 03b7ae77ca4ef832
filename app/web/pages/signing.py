from fastapi import Response

from app.core.faults import parse
from app.services.access import Permission
from app.services.trials.decisions import get_decision
from app.services.trials.registration import get_trial
from app.services.trials.signatures import NewSignature, sign_decision
from app.web.forms import without_blanks
from app.web.routing import form_page
from app.web.visit import Visit


@form_page("/trials/{trial_id}/decisions/{sequence:int}/sign", Permission.SIGN)
def sign(visit: Visit, trial_id: str, sequence: int) -> Response:
    where = visit.database, visit.caller, trial_id
    trial, decision = get_trial(*where), get_decision(*where, sequence)
    override = str(decision.sign_off.dose) if decision.sign_off and decision.is_overridden else ""
    visit.start_with({"meaning": "accept"})
    form = visit.form
    if visit.is_submission:
        with form.showing_errors():
            fields = {name: form.text(name) for name in ("username", "meaning", "reason")}
            chosen = {"password": form["password"] or None, "dose_level": form.number("dose_level")}
            # A colleague's acceptance need not hold this signer up, but an override that they have not seen must.
            revisions = {trial.revision} if form["override_seen"] == override else set()
            sign_decision(*where, sequence, parse(NewSignature, without_blanks(fields | chosen)), revisions)
            return visit.redirect(f"/trials/{trial_id}", "signed")
    return visit.render("sign.html", trial=trial, decision=decision, override=override)
