"""A clinician accepts or overrides a decision, concurs, or holds, resumes, stops or releases the trial."""

from typing import Annotated

from pydantic import Field, SecretStr

from app.audit.documents import Signature, signature_of
from app.core.fields import Amount, Level, Model, Name, Reason
from app.core.protocol import CohortSize
from app.db.database import Database
from app.services.access import Caller, Permission
from app.services.accounts import identify_signer
from app.services.errors import Conflict
from app.services.hashing import MAX_PASSWORD_LENGTH
from app.services.integrity import require_intact
from app.services.journal import change_trial
from app.services.retries import PLAINLY, Request, Terms, Written, with_in_force
from app.services.trial_change import TrialChange
from app.trial.records import DECIDING, Meaning
from app.trial.signing import Intent


class NewSignature(Model):
    """A key alone is no signature: the clinician's name and password are entered again."""

    username: Name
    password: Annotated[SecretStr, Field(max_length=MAX_PASSWORD_LENGTH)]
    meaning: Meaning
    """`concur` adds a name to a ruling or a proposal. `release` ends the hold after a restore. That, `hold`, `resume`
    and `stop` make a new decision."""
    dose_level: Level | None = None
    """For an override: the next dose, or the MTD of a completed trial. For `concur`: which ruling, if there are two.
    For `resume` and `release`: a lower dose to go on at."""
    dose_amount: Amount | None = None
    """The same by its amount."""
    cohort_size: CohortSize | None = None
    """For an override, alone or with a dose: how many evaluable patients to treat. For `concur`: which ruling, if two
    have the same dose."""
    reason: Reason | None = None
    """Needed to override, hold, resume, stop or release, and to accept a decision that stands overridden."""


def sign_decision(
    database: Database, caller: Caller, trial_id: str, sequence: int, new: NewSignature, terms: Terms = PLAINLY
) -> Written[Signature]:
    caller.require(Permission.SIGN, trial_id)
    # Before the trial is locked, because checking a password is slow by design.
    password = new.password.get_secret_value()
    user = identify_signer(
        database, caller, new.username, password, trial_id=trial_id, sequence=sequence, meaning=new.meaning
    )
    if new.meaning not in ("hold", "stop"):
        require_intact(database, caller, trial_id)

    def apply(trial: TrialChange) -> Written[Signature]:
        decision = trial.earlier_decision(sequence)
        level = (
            None if sequence != trial.decision.sequence else trial.protocol.level_named(new.dose_level, new.dose_amount)
        )
        intent = Intent(user.username, user.full_name, new.meaning, level, new.cohort_size, new.reason)
        if repeated := _still_standing(trial, sequence, intent):
            return Written(with_in_force(repeated, trial.in_force), trial.row.revision, created=False)
        if sequence != trial.decision.sequence:
            detail = f"Decision {sequence} is superseded. Read decision {trial.decision.sequence}, and sign that."
            raise Conflict("decision_superseded", detail)
        if new.meaning == "accept" and trial.standing.outdated and trial.in_force.basis == "todays_rules":
            detail = "Today's rules advise less than this decision does. Ask for a new decision, and sign that."
            raise Conflict("decision_outdated", detail)
        ledger = trial.ledger if new.meaning in ("hold", "stop") else trial.require_design()
        signed = ledger.sign(intent, decision.audit_head)
        trial.require_unchanged()
        actor = user.caller.actor if caller.actor == user.caller.actor else f"{user.caller.actor} via {caller.actor}"
        events = trial.log(signed, *([ledger.decide()] if ledger.owes_a_decision else []), actor=actor)
        return Written(signature_of(events[0]), events[-1].sequence)

    content = sequence, new.model_dump(exclude={"username", "password"})
    return change_trial(
        database,
        Request(caller.actor, trial_id, "signature", content, Signature, terms, user.username, can_undo=True),
        apply,
    )


def _still_standing(trial: TrialChange, sequence: int, intent: Intent) -> Signature | None:
    """The signer's own signature of the same content, if nobody has signed otherwise since."""
    if sequence != trial.decision.sequence and intent.meaning not in DECIDING:
        return None
    recent = trial.signatures[max(len(trial.signatures) - trial.ledger.minutes.recent_signatures, 0) :]
    for index, own in reversed(list(enumerate(recent))):
        if own.username == intent.username and own.decision_sequence == sequence:
            is_same = (own.meaning, own.reason) == (intent.meaning, intent.reason)
            is_same &= intent.dose_level in (None, own.dose_level) and intent.cohort_size in (None, own.cohort_size)
            is_whole = intent.meaning != "override" or intent.dose_level is not None or intent.cohort_size is not None
            return own if is_same and is_whole and all(_agrees(later, own) for later in recent[index + 1 :]) else None
    return None


def _agrees(later: Signature, own: Signature) -> bool:
    is_same_verb = later.meaning in (own.meaning, "concur") or (
        own.meaning in ("hold", "stop") and later.meaning == "accept"
    )
    return is_same_verb and later.dose == own.dose and later.cohort_size in (None, own.cohort_size)
