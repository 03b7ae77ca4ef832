import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from fastapi import Response

from app.core.faults import Path, invalid, parse
from app.core.wording import counted
from app.services.access import Permission
from app.services.reports.trial_pages import SigningPage, signing_page
from app.services.trials.signatures import NewSignature, sign_decision
from app.trial.committee import Ruling
from app.trial.records import Signing
from app.trial.signing import Agenda, Motion
from app.web.forms import Form, without_blanks
from app.web.previews import Preview
from app.web.routing import form_page
from app.web.visit import Visit


def _concurrences(agenda: Agenda) -> dict[str, Ruling]:
    """By the value of each one's button, which names it if there are two."""
    rulings, history = agenda.rulings, agenda.history
    if len(rulings) == 1:
        return {"concur": rulings[0]}
    return {f"concur:{each.level(history)}:{each.size(history)}": each for each in rulings}


def _signature(form: Form) -> NewSignature:
    if not form.text("meaning"):
        raise invalid("meaning", "Choose what your signature means.")
    fields = {name: form.text(name) for name in ("username", "meaning", "reason")}
    chosen = {name: form.number(name) for name in ("dose_level", "dose_amount", "cohort_size")}
    if named := re.fullmatch(r"concur:(\d{1,4}):(\d{1,4})", form["meaning"]):
        fields["meaning"], chosen = "concur", {"dose_level": int(named[1]), "cohort_size": int(named[2])}
    return parse(NewSignature, without_blanks(fields | chosen | {"password": form["password"] or None}))


def _what_to_confirm(shown: SigningPage, new: NewSignature) -> Iterator[str]:
    level, agenda = shown.trial.level_named(new.dose_level, new.dose_amount), shown.ledger.agenda
    motion = Motion(new.username, new.username, new.meaning, level, new.cohort_size, new.reason)
    signing = shown.rehearse(motion)
    if new.meaning == "concur" and agenda.is_proposal(ruling := agenda.ruling_named(motion)):
        yield f'{ruling.signing.full_name} proposed {agenda.in_words(ruling)}: "{ruling.signing.reason}".'
        yield "It will still need more signatures." if signing.is_proposal else "Your signature puts it in force."
    elif signing.sets_aside and not new.reason:
        raise invalid("reason", "A reason is needed to set the committee's ruling aside. To agree with it, concur.")
    yield from (caution.message for caution in signing.cautions)
    if new.meaning == "resume":
        yield f"This ends the hold. In force will be: {_outcome(signing)}."
    if new.meaning == "release":
        yield f"You vouch that nothing is missing since the backup. In force will be: {_outcome(signing)}."
    if new.meaning == "stop":
        yield f"This stops the trial for good, with no {'OBD' if shown.decision.seeks_obd else 'MTD'}."


def _outcome(signing: Signing) -> str:
    in_force = signing.in_force
    assert in_force is not None
    if in_force.backfill:
        return f"backfill at {in_force.backfill[0].dose}, and no new escalation cohort"
    return f"treat {counted(in_force.patients or 0, 'patient')} at {in_force.dose}" if in_force.dose else "treat nobody"


def _field_of(path: Path) -> Path:
    return ("dose_amount",) if path == ("dose_level",) else path


@form_page("/trials/{trial_id}/decisions/{sequence:int}/sign", Permission.SIGN)
def sign(visit: Visit, trial_id: str, sequence: int) -> Response:
    where = visit.database, visit.caller, trial_id
    shown, form, preview = signing_page(*where, sequence), visit.form, None
    in_force, agenda = shown.decision.in_force, shown.ledger.agenda
    assert in_force is not None
    ruling = f"{in_force.basis} {in_force.dose} {in_force.patients} {in_force.mtd}"
    ruling += "".join(f"; backfill at {each.dose}" for each in in_force.backfill)
    ruling += "".join(f"; {agenda.in_words(each)}" for each in agenda.rulings)
    if visit.is_submission:
        form.values.setdefault("meaning", "")
        with form.showing_errors(_field_of):
            new = _signature(form)
            # A colleague's acceptance need not hold this signer up, but a ruling that they have not seen must.
            is_current = form["ruling_seen"] == ruling and sequence == shown.decision.sequence
            preview = Preview.unless_confirmed(form, list(_what_to_confirm(shown, new))) if is_current else None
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
    resumption = Motion("", "", "resume", reason="To see what would follow")
    release = replace(resumption, meaning="release")
    choices: dict[str, Any] = {
        "agenda": agenda,
        "concurrences": _concurrences(agenda),
        "on_resuming": None if agenda.refusal_of("resume") else _outcome(shown.rehearse(resumption)),
        "on_release": None if agenda.refusal_of("release") else _outcome(shown.rehearse(release)),
    }
    return visit.render("sign.html", **vars(shown), **choices, sequence=sequence, ruling=ruling, pending_change=preview)
