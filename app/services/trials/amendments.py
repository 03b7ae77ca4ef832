"""Amending a trial's protocol, and reading its versions."""

from datetime import datetime

from app.audit.documents import TrialDecision
from app.core.fields import Reason
from app.core.position import Amendment
from app.db.database import Database
from app.services.access import Caller, Permission
from app.services.errors import Conflict
from app.services.journal import Written, changing
from app.services.paging import Page, Paging
from app.services.trial_store import Revisions, read_amendment, reading
from app.trial.amendments import AmendmentDraft


class NewAmendment(AmendmentDraft):
    """Only what is named changes, and only from now on."""

    reason: Reason


class TrialAmendment(Amendment):
    """An amendment, with the whole protocol as it left it."""

    protocol_version: int
    reason: str
    created_at: datetime


def amend_trial(
    database: Database, caller: Caller, trial_id: str, new: NewAmendment, revisions: Revisions = None
) -> Written[TrialDecision]:
    with changing(database, caller, Permission.AMEND, trial_id) as trial:
        position, latest = trial.ledger.history.position, trial.history.versions[-1]
        amendment = new.resolve(position)
        if amendment in (latest, Amendment(protocol=latest.protocol)):
            return trial.unchanged()
        trial.require_revision(revisions)
        if position.status == "stopped" or latest.end_trial:
            how = "was ended by an amendment" if latest.end_trial else "has stopped for toxicity"
            raise Conflict("trial_ended", f"The trial {how}. No amendment can reopen it.")
        return trial.conclude(trial.ledger.amend(amendment, new.reason))


def list_amendments(database: Database, caller: Caller, trial_id: str, paging: Paging) -> Page[TrialAmendment]:
    with reading(database, caller, trial_id) as trial:
        items = [
            TrialAmendment(
                **dict(read_amendment(row.amendment)),
                protocol_version=row.version,
                reason=row.reason,
                created_at=row.created_at,
            )
            for row in trial.protocol_rows[max(paging.after_number, 0) + 1 :]
        ]
    return paging.page(items, lambda item: item.protocol_version)
