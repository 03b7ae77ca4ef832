"""Reading a trial's decisions."""

from pydantic import Field

from app.audit.documents import TrialDecision
from app.db.database import Database
from app.services.access import Caller
from app.services.imports import connector_status
from app.services.paging import Page, Paging
from app.services.trial_store import reading


class DecisionInForce(TrialDecision):
    sync_error: str | None = Field(default=None, exclude_if=lambda error: error is None)
    """Present only while pulls from REDCap fail. The decision may then lack DLTs that REDCap holds."""


def decision_in_force(database: Database, caller: Caller, trial_id: str) -> tuple[DecisionInForce, int]:
    """The decision, and the trial's revision."""
    with reading(database, caller, trial_id) as trial:
        connector = connector_status(trial)
        sync_error = connector.last_error if connector else None
        return DecisionInForce.model_construct(**dict(trial.decision), sync_error=sync_error), trial.row.revision


def get_decision(database: Database, caller: Caller, trial_id: str, sequence: int) -> TrialDecision:
    with reading(database, caller, trial_id) as trial:
        return trial.earlier_decision(sequence)


def list_decisions(database: Database, caller: Caller, trial_id: str, paging: Paging) -> Page[TrialDecision]:
    with reading(database, caller, trial_id) as trial:
        return paging.page(trial.decisions(paging.after_number, paging.rows), lambda decision: decision.sequence)
