"""A link's token as the table holds it, and stopping a link by erasing it."""

import secrets

from sqlalchemy import select

from app.db.database import Database
from app.db.tables import redcap_connectors
from app.services.access import Caller, Permission
from app.services.encryption import Keyring, Unreadable
from app.services.journal import changing
from app.services.outbound import OutboundFailure
from app.services.trial_change import TrialChange
from app.settings import Settings
from app.trial.happenings import SYNC_FAILED, Happening

ERASED = ""
_STOPPED = (
    "The link was stopped, because whoever set it up has lost their access. Nothing is pulled until a token is "
    "entered again."
)


def token_place(trial_id: str) -> str:
    return f"redcap {trial_id}"


def read_token(settings: Settings, trial_id: str, stored: str) -> str:
    """Raises OutboundFailure, so that the pull fails as it would with REDCap out of reach."""
    if stored == ERASED:
        raise OutboundFailure(_STOPPED)
    try:
        return Keyring.of(settings).decrypt(stored, token_place(trial_id))
    except Unreadable as error:
        remedy = "Have the operator supply that key, or enter the token again."
        raise OutboundFailure(f"The REDCap token cannot be decrypted. {error} {remedy}") from None


def stop_link(database: Database, caller: Caller, trial_id: str) -> None:
    """Erases its token and trigger. It stays, as a failing link: disconnected, the trial would not look stale."""
    caller.require(Permission.CONNECT, trial_id)
    link = redcap_connectors.c
    working = link.trial_id == trial_id, link.token != ERASED

    def stop(trial: TrialChange) -> None:
        if trial.connection.scalar(select(link.trial_id).where(*working)) is None:
            return
        # Logged even if it was failing already: a pull that is under way then finds the trial changed.
        trial.log(Happening(SYNC_FAILED, trial.ledger.source_failed().data | {"reason": _STOPPED}))
        erased = {"token": ERASED, "trigger_hash": secrets.token_hex(32), "last_error": _STOPPED}
        trial.for_writing().execute(redcap_connectors.update().where(*working), erased)

    changing(database, trial_id, caller.actor, stop)
