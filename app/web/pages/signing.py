from dataclasses import replace

from fastapi import Response

from app.core.faults import Path, invalid, parse
from app.services.access import Permission
from app.services.reports.trial_pages import SigningPage, signing_page
from app.services.trials.signatures import NewSignature, sign_decision
from app.trial.signing import Motion
from app.web.forms import Form, without_blanks
from app.web.previews import Preview
from app.web.routing import form_page
from app.web.visit import Visit


def _signature(form: Form) -> NewSignature:
    if not form.text("meaning"):
        raise invalid("meaning", "Choose what your signature means.")
    fields = {name: form.text(name) for name in ("username", "meaning", "reason")}
    chosen = {name: form.number(name) for name in ("dose_level", "dose_amount", "cohort_size")}
    return parse(NewSignature, without_blanks(fields | chosen | {"password": form["password"] or None}))


def _what_to_confirm(shown: SigningPage, new: NewSignature) -> list[str]:
    level, ruling = shown.trial.level_named(new.dose_level, new.dose_amount), shown.agenda.ruling
    signing = shown.agenda.signing(Motion(new.username, "", new.meaning, level, new.cohort_size, new.reason), "")
    consequences = [caution.message for caution in signing.cautions]
    if signing.sets_aside and ruling:
        if not new.reason:
            raise invalid("reason", "A reason is needed to set the committee's ruling aside. To agree with it, concur.")
        consequences.append(
            f"This sets aside {ruling.signing.full_name}'s ruling for {ruling.dose}, in favour of {signing.dose}."
        )
    return [*consequences, *["This stops the trial for good, with no MTD."] * (new.meaning == "stop")]


def _field_of(path: Path) -> Path:
    return ("dose_amount",) if path == ("dose_level",) else path


@form_page("/trials/{trial_id}/decisions/{sequence:int}/sign", Permission.SIGN)
def sign(visit: Visit, trial_id: str, sequence: int) -> Response:
    where = visit.database, visit.caller, trial_id
    shown, form, preview = signing_page(*where, sequence), visit.form, None
    in_force = shown.decision.in_force
    assert in_force is not None
    ruling = f"{in_force.basis} {in_force.dose} {in_force.patients} {in_force.mtd}"
    if visit.is_submission:
        form.values.setdefault("meaning", "")
        with form.showing_errors(_field_of):
            new = _signature(form)
            # A colleague's acceptance need not hold this signer up, but a ruling that they have not seen must.
            is_current = form["ruling_seen"] == ruling and sequence == shown.decision.sequence
            preview = Preview.unless_confirmed(form, _what_to_confirm(shown, new)) if is_current else None
            if preview is None:
                sign_decision(
                    *where,
                    sequence,
                    new,
                    replace(form.terms, revisions={shown.trial.revision} if is_current else set()),
                )
                return visit.redirect(f"/trials/{trial_id}", "signed")
        if form.is_stale:
            form.values["meaning"] = ""
    return visit.render("sign.html", **vars(shown), sequence=sequence, ruling=ruling, pending_change=preview)
