"""What a trial's design would do next: its decision table and its pathways."""

from app.core.decision_table import DecisionTable, NoDecisionTable, decision_table
from app.core.fields import Model
from app.core.pathways import Pathway, pathways
from app.core.position import Status
from app.db.database import Database
from app.services.access import Caller, Permission
from app.services.errors import Conflict
from app.services.trial_store import StoredTrial


class Pathways(Model):
    trial_id: str
    sequence: int
    """The decision that the tree starts from."""
    status: Status
    next_dose: int | None
    pathways: tuple[Pathway, ...]
    """One for each number of DLTs in the next cohort. Empty unless the trial is enrolling."""


def trial_decision_table(
    database: Database, caller: Caller, trial_id: str, min_patients: int = 1, max_patients: int | None = None
) -> DecisionTable:
    caller.require(Permission.READ, trial_id)
    with database.read() as connection:
        protocol = StoredTrial.load(connection, trial_id).position().protocol
    try:
        return decision_table(protocol, min_patients, max_patients)
    except NoDecisionTable as error:
        raise Conflict("no_decision_table", str(error)) from None


def trial_pathways(database: Database, caller: Caller, trial_id: str, cohorts: int) -> Pathways:
    caller.require(Permission.READ, trial_id)
    with database.read() as connection:
        trial = StoredTrial.load(connection, trial_id)
        position, decision = trial.position(), trial.decision
    return Pathways(
        trial_id=trial_id,
        sequence=decision.sequence,
        status=decision.status,
        next_dose=decision.next_dose,
        pathways=pathways(position, cohorts),
    )
