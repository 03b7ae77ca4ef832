"""What a trial's design would do next: its decision table and its pathways."""

from app.core.decision_table import DecisionTable, NoDecisionTable, decision_table
from app.core.fields import Model
from app.core.pathways import Pathway, refuse_slow_pathways
from app.core.position import Status
from app.db.database import Database
from app.services.access import Caller
from app.services.errors import Conflict
from app.services.trial_store import reading


class Pathways(Model):
    trial_id: str
    sequence: int
    """The decision that the tree starts from."""
    status: Status
    planned_dose: int | None
    """The dose in force."""
    pathways: tuple[Pathway, ...]
    """One for each outcome of the next cohort. Empty unless the trial is enrolling."""


def trial_decision_table(
    database: Database, caller: Caller, trial_id: str, min_patients: int = 1, max_patients: int | None = None
) -> DecisionTable:
    with reading(database, caller, trial_id) as trial:
        protocol = trial.require_design().history.protocol
    try:
        return decision_table(protocol, min_patients, max_patients)
    except NoDecisionTable as error:
        raise Conflict("no_decision_table", str(error)) from None


def trial_pathways(database: Database, caller: Caller, trial_id: str, cohorts: int) -> Pathways:
    with reading(database, caller, trial_id) as trial:
        ledger = trial.require_design()
    refuse_slow_pathways(ledger.history.position, cohorts, ledger.plan)
    return Pathways(
        trial_id=trial_id,
        sequence=ledger.decision.sequence,
        status=ledger.plan.status,
        planned_dose=ledger.plan.dose_level,
        pathways=ledger.pathways(cohorts),
    )
