"""A clinician accepts a decision, or overrides it."""

from typing import Annotated

from pydantic import Field, SecretStr

from app.audit.documents import Signature, signature_of
from app.core.fields import Level, Model, Name, Reason
from app.db.database import Database
from app.services.access import Caller, Permission
from app.services.accounts import check_password
from app.services.errors import Conflict, Forbidden
from app.services.hashing import MAX_PASSWORD_LENGTH
from app.services.journal import Written, changing
from app.services.trial_store import Revisions
from app.trial.records import Meaning, Signing


class NewSignature(Model):
    """A key alone is no signature: the clinician's name and password are entered again."""

    username: Name
    password: Annotated[SecretStr, Field(max_length=MAX_PASSWORD_LENGTH)]
    meaning: Meaning
    dose_level: Level | None = None
    """For an override: the next dose, or the MTD of a completed trial."""
    reason: Reason | None = None
    """Needed for an override, and to accept a decision that stands overridden."""


def sign_decision(
    database: Database, caller: Caller, trial_id: str, sequence: int, new: NewSignature, revisions: Revisions = None
) -> Written[Signature]:
    caller.require(Permission.SIGN, trial_id)
    # Before the trial is locked, because checking a password is slow by design.
    user = check_password(database, new.username, new.password.get_secret_value())
    if user.role != "clinician" or not user.caller.sees(trial_id):
        raise Forbidden("not_a_signer", f"Only a clinician of this trial may sign, and {user.username} is not one.")
    with changing(database, caller, Permission.SIGN, trial_id) as trial:
        decision, standing = trial.earlier_decision(sequence), trial.decision.sign_off
        if sequence != trial.decision.sequence:
            detail = f"Decision {sequence} is superseded. Read decision {trial.decision.sequence}, and sign that."
            raise Conflict("decision_superseded", detail)
        signing = trial.ledger.signing(
            decision.audit_head, user.username, user.full_name, new.meaning, new.dose_level, new.reason
        )
        disagrees = standing is not None and standing.dose_level != signing.dose_level
        own = [signature for signature in decision.signatures if signature.username == user.username]
        if own and not disagrees and _same(own[-1], signing):
            return Written(own[-1], trial.row.revision, created=False)
        trial.require_revision(revisions)
        actor = user.caller.actor if caller.actor == user.caller.actor else f"{user.caller.actor} via {caller.actor}"
        event = trial.log(trial.ledger.sign(signing), actor=actor)
        return Written(signature_of(event), event.sequence)


def _same(stored: Signature, signing: Signing) -> bool:
    return all(getattr(stored, field) == value for field, value in signing)
