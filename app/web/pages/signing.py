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
from app.trial.gate.agenda import Agenda, Concurrence
from app.trial.gate.facts import NOBODY, Offer
from app.trial.gate.restraints import FatalToxicity, Hold, ImportDoubt, Restored, Ruling
from app.trial.records import LoggedDecision, Signing
from app.trial.signing import Intent
from app.web.forms import Form, without_blanks
from app.web.previews import Preview
from app.web.routing import form_page
from app.web.visit import Visit


def _concurrences(shown: SigningPage) -> dict[str, str]:
    """Each one's label, by the value of its button, which names it if there are several."""
    agenda, found = shown.ledger.agenda, {}
    levels = {dose.amount: level for level, dose in enumerate(shown.trial.doses, start=1)}
    # What the design advises is signed by accepting it.
    every = [] if agenda.refusal_of("concur") else agenda.concurrences
    for each in (
        each for each in every if agenda.halt or each.offer != agenda.advice or isinstance(each.backing, Ruling)
    ):
        value = "concur" if len(every) == 1 else f"concur:{levels.get(each.amount or 0, 0)}:{each.size or 0}"
        whose = f"{each.backing.names}'s proposal, which is not in force" if each.lacks else "the committee's ruling"
        found[value] = f"I concur with {whose}: {_in_words(each, agenda)}"
    for motion in (each for each in agenda.gate.motions if each.resumes and each.terms.offer.dose):
        ((amount, size),), terms = motion.terms.offer.places, agenda.gate.facts.in_words(motion.terms.offer)
        found[f"resume:{levels[amount]}:{size}"] = f"Resume at {terms}, as {motion.names} signed"
    return found


def _in_words(concurrence: Concurrence, agenda: Agenda) -> str:
    facts = agenda.gate.facts
    if agenda.halt:
        return f"the {agenda.halt.code}"
    is_waiting = concurrence.offer == NOBODY and concurrence.amount
    return f"nothing above {facts.name(concurrence.amount or 0)}" if is_waiting else facts.in_words(concurrence.offer)


def _signature(form: Form) -> NewSignature:
    if not form.text("meaning"):
        raise invalid("meaning", "Choose what your signature means.")
    fields = {name: form.text(name) for name in ("username", "meaning", "reason")}
    chosen = {name: form.number(name) for name in ("dose_level", "dose_amount", "cohort_size")}
    if named := re.fullmatch(r"(concur|resume):(\d{1,4}):(\d{1,4})", form["meaning"]):
        fields["meaning"] = named[1]
        chosen = {"dose_level": int(named[2]) or None, "cohort_size": int(named[3]) or None}
    return parse(NewSignature, without_blanks(fields | chosen | {"password": form["password"] or None}))


def _what_to_confirm(shown: SigningPage, new: NewSignature) -> Iterator[str]:
    level, agenda = shown.trial.level_named(new.dose_level, new.dose_amount), shown.ledger.agenda
    signing = shown.rehearse(Intent(new.username, new.username, new.meaning, level, new.cohort_size, new.reason))
    amount = signing.dose.amount if signing.dose else None
    if new.meaning == "concur" and (proposal := agenda.concurrence(amount, signing.cohort_size)).lacks:
        reason = f': "{proposal.backing.reason}"' * bool(proposal.backing.reason)
        yield f"{proposal.backing.names} proposed {_in_words(proposal, agenda)}{reason}."
        yield "It will still need more signatures." if signing.is_proposal else "Your signature puts it in force."
    yield from (caution.message for caution in signing.cautions)
    if new.meaning == "resume":
        yield _resumption(signing, shown.decision)
    yield from _despite(agenda, agenda.offer_for(new.meaning, amount, signing.cohort_size, new.reason))
    if new.meaning == "release":
        yield f"You vouch that nothing is missing since the backup. In force will be: {_outcome(signing)}."
    if new.meaning == "stop":
        yield f"This stops the trial for good, with no {'OBD' if shown.decision.seeks_obd else 'MTD'}."


def _despite(agenda: Agenda, offer: Offer) -> Iterator[str]:
    """For every signer, not only the last. A ruling, a hold and a release have their own words."""
    gate = agenda.gate
    weighed = [*gate.open(FatalToxicity), *gate.open(ImportDoubt)] if offer.mtd else gate.cutting(offer)
    for each in weighed:
        if not isinstance(each, Ruling | Hold) and not (isinstance(each, Restored) and not each.is_released):
            yield f"You are signing for {gate.facts.in_words(offer)} despite this: {each.message(gate.facts)}"


def _resumption(signing: Signing, decision: LoggedDecision) -> str:
    if signing.is_proposal:
        is_cut = decision.in_force is not None and len(decision.in_force.restraints) > 1
        unless = ", as far as the other restraints allow" if is_cut else f", which is to {decision.advice}"
        terms = f"at {signing.dose}" if signing.dose else f"on the design's advice{unless}"
        return f"You sign to resume {terms}. The hold stays until {signing.signatures_required} clinicians have."
    return f"This ends the hold. In force will be: {_outcome(signing)}."


def _outcome(signing: Signing) -> str:
    in_force = signing.in_force
    assert in_force is not None
    if in_force.backfill:
        return f"backfill at {in_force.backfill[0].dose}, and no new escalation cohort"
    return f"treat {counted(in_force.patients or 0, 'patient')} at {in_force.dose}" if in_force.dose else "treat nobody"


def _on_resuming(signing: Signing) -> str:
    return f"this takes {signing.signatures_required} signatures" if signing.is_proposal else _outcome(signing)


def _field_of(path: Path) -> Path:
    return ("dose_amount",) if path == ("dose_level",) else path


@form_page("/trials/{trial_id}/decisions/{sequence:int}/sign", Permission.SIGN)
def sign(visit: Visit, trial_id: str, sequence: int) -> Response:
    where = visit.database, visit.caller, trial_id
    shown, form, preview = signing_page(*where, sequence), visit.form, None
    in_force, agenda = shown.decision.in_force, shown.ledger.agenda
    assert in_force is not None
    concurrences = _concurrences(shown)
    ruling = f"{in_force.basis} {in_force.dose} {in_force.patients} {in_force.mtd}"
    ruling += "".join(f"; backfill at {each.dose}" for each in in_force.backfill)
    ruling += "".join(f"; {each.code}" for each in in_force.restraints)
    ruling += "".join(f"; {label}" for label in concurrences.values())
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
    resumption = Intent(visit.caller.actor.partition(":")[2], "", "resume", reason="To see what would follow")
    release = replace(resumption, meaning="release")
    choices: dict[str, Any] = {
        "agenda": agenda,
        "concurrences": concurrences,
        "on_resuming": None if agenda.refusal_of("resume") else _on_resuming(shown.rehearse(resumption)),
        "on_release": None if agenda.refusal_of("release") else _outcome(shown.rehearse(release)),
    }
    return visit.render("sign.html", **vars(shown), **choices, sequence=sequence, ruling=ruling, pending_change=preview)
