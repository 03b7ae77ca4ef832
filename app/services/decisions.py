"""Reading a trial's decisions."""

from app.db.database import Database
from app.services.access import Caller
from app.services.pages import Page, Paging
from app.services.trial_store import TrialDecision, reading


def decision_in_force(database: Database, caller: Caller, trial_id: str) -> tuple[TrialDecision, int]:
    """The decision, and the trial's revision."""
    with reading(database, caller, trial_id) as trial:
        return trial.decision, trial.row.revision


def get_decision(database: Database, caller: Caller, trial_id: str, sequence: int) -> TrialDecision:
    with reading(database, caller, trial_id) as trial:
        return trial.earlier_decision(sequence)


def list_decisions(database: Database, caller: Caller, trial_id: str, paging: Paging) -> Page[TrialDecision]:
    with reading(database, caller, trial_id) as trial:
        return paging.page(trial.decisions(paging.after_number, paging.rows), lambda decision: decision.sequence)
