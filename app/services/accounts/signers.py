"""Establishes who is signing. A failure goes in the accounts log, so that it leaves the trial's revision alone."""

from sqlalchemy import Connection

from app.audit.accounts import SIGNATURE_FAILED, log_occurrence
from app.db.database import Database
from app.services.access import Caller
from app.services.account_changes import changing_accounts
from app.services.accounts.passwords import check_password
from app.services.accounts.users import User
from app.services.errors import Forbidden

_LARGEST_JSON_INTEGER = 2**53 - 1


def identify_signer(
    database: Database, caller: Caller, username: str, password: str, *, trial_id: str, sequence: int, meaning: str
) -> User:
    def note_failure(connection: Connection, name: str, cause: str) -> None:
        number = sequence if abs(sequence) <= _LARGEST_JSON_INTEGER else None
        attempt = {"trial_id": trial_id, "decision_sequence": number, "meaning": meaning, "cause": cause}
        log_occurrence(connection, caller.actor, SIGNATURE_FAILED, name, **attempt)

    user = check_password(database, username, password, note_failure)
    if user.role != "clinician" or not user.caller.sees(trial_id):
        refusal = Forbidden("not_a_signer", f"Only a clinician of this trial may sign, and {user.username} is not one.")
    elif user.must_change_password:
        detail = f"An admin set that password, so it cannot sign. {user.username} must first log in and change it."
        refusal = Forbidden("temporary_password", detail)
    else:
        return user
    with changing_accounts(database) as connection:
        note_failure(connection, user.username, refusal.code)
    raise refusal
