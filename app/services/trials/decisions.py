"""Reading a trial's decisions, and asking for a new one under today's rules."""

from pydantic import Field

from app.audit.documents import Standing, TrialDecision, as_told
from app.db.database import Database
from app.db.tables import trials
from app.services.access import Caller, Permission
from app.services.imports import connector_status
from app.services.integrity import damage_to, require_intact
from app.services.journal import change_trial
from app.services.paging import Page, Paging
from app.services.retries import PLAINLY, Request, Terms, Written
from app.services.trial_change import TrialChange
from app.services.trial_store import TRIALS_TO_LIST, ListedTrial, reading
from app.trial.review import is_by_older_rules


class DecisionInForce(TrialDecision):
    sync_error: str | None = Field(default=None, exclude_if=lambda error: error is None)
    """Present only while pulls from REDCap fail. The decision may then lack DLTs that REDCap holds."""


def decision_in_force(database: Database, caller: Caller, trial_id: str) -> tuple[DecisionInForce, int]:
    """The decision, and the trial's revision."""
    with reading(database, caller, trial_id) as trial:
        connector = connector_status(trial)
        sync_error = connector.last_error if connector else None
        decision = DecisionInForce.model_construct(**dict(as_told(trial.decision)), sync_error=sync_error)
    if trial.unlogged_mismatch:
        damage_to(database, caller, trial_id, "hashes")  # That puts it on record, and tells the webhooks.
    return decision, trial.revision


def review_decision(
    database: Database, caller: Caller, trial_id: str, terms: Terms = PLAINLY
) -> Written[TrialDecision]:
    """Writes nothing if today's rules made the decision in force."""
    caller.require(Permission.REVIEW, trial_id)
    require_intact(database, caller, trial_id)

    def apply(trial: TrialChange) -> Written[TrialDecision]:
        ledger = trial.require_design()
        if not is_by_older_rules(ledger.decision):
            return trial.unchanged()
        trial.require_unchanged()
        ledger.ask_again()
        return trial.conclude()

    return change_trial(database, Request(caller.actor, trial_id, "review", None, TrialDecision, terms), apply)


def trials_to_review(database: Database, caller: Caller) -> list[tuple[str, Standing]]:
    """Those whose decision in force today's rules would change, or add a warning to."""
    caller.require(Permission.ADMINISTER)
    with database.read() as connection:
        stored = [
            ListedTrial(connection, row) for row in connection.execute(TRIALS_TO_LIST.order_by(trials.c.id)).all()
        ]
        return [(trial.id, standing) for trial in stored if (standing := trial.standing).needs_review]


def get_decision(database: Database, caller: Caller, trial_id: str, sequence: int) -> TrialDecision:
    with reading(database, caller, trial_id) as trial:
        return trial.earlier_decision(sequence)


def list_decisions(database: Database, caller: Caller, trial_id: str, paging: Paging) -> Page[TrialDecision]:
    with reading(database, caller, trial_id) as trial:
        return paging.page(trial.decisions(paging.after_number, paging.rows), lambda decision: decision.sequence)
