"""Reading a trial's decisions."""

from sqlalchemy import select

from app.db.database import Database
from app.db.tables import decisions
from app.services.access import Caller, Permission
from app.services.pages import Page, Paging
from app.services.trial_store import StoredTrial, TrialDecision


def decision_in_force(database: Database, caller: Caller, trial_id: str) -> tuple[TrialDecision, int]:
    """The decision, and the trial's revision."""
    caller.require(Permission.READ, trial_id)
    with database.lookup() as connection:
        trial = StoredTrial.load(connection, trial_id)
        return trial.decision, trial.row.revision


def get_decision(database: Database, caller: Caller, trial_id: str, sequence: int) -> TrialDecision:
    caller.require(Permission.READ, trial_id)
    with database.read() as connection:
        return StoredTrial.load(connection, trial_id).earlier_decision(sequence)


def list_decisions(database: Database, caller: Caller, trial_id: str, paging: Paging) -> Page[TrialDecision]:
    caller.require(Permission.READ, trial_id)
    query = (
        select(decisions.c.decision)
        .where(decisions.c.trial_id == trial_id, decisions.c.sequence > paging.after_number)
        .order_by(decisions.c.sequence)
        .limit(paging.rows)
    )
    with database.read() as connection:
        StoredTrial.load(connection, trial_id)
        items = [TrialDecision.model_validate_json(text) for text in connection.scalars(query)]
    return paging.page(items, lambda decision: decision.sequence)
