"""The ways back for a trial that is unverified: its rows are rebuilt from its log, or its design is asked again."""

from sqlalchemy import Connection, select

from app.audit.documents import TrialDecision
from app.audit.events import Event
from app.audit.projection import Projection
from app.audit.store import read_events
from app.audit.verification import Verifier
from app.core.rules import can_run
from app.db.batches import write_all
from app.db.database import Database
from app.db.tables import cohorts, decisions, protocols, signatures, trials
from app.db.triggers import unprotected
from app.services.access import Caller, Permission
from app.services.errors import Conflict, no_such_trial
from app.services.journal import changing
from app.services.trial_change import TrialChange
from app.services.trial_store import TRIALS_TO_LIST, ListedTrial
from app.trial.happenings import MISMATCH_FOUND, ROWS_REBUILT
from app.trial.minutes import read_amendment
from app.trial.records import UNADVISED

# Those that refer to others come first.
_FROM_THE_LOG = (signatures, cohorts, decisions, protocols)


def rebuild_trial(database: Database, caller: Caller, trial_id: str, reason: str) -> TrialDecision | None:
    """None if there was no mismatch. Nobody is dosed afterwards until enough clinicians have signed."""
    caller.require(Permission.ADMINISTER)
    with database.write() as connection:
        own = select(trials.c.revision).filter_by(id=trial_id).with_for_update(key_share=True)
        if (revision := connection.scalar(own)) is None:
            raise no_such_trial(trial_id)
        documents, verifier = list(read_events(connection, trial_id)), Verifier(trial_id, depth="log")
        if (failure := verifier.verify(documents).failure) or revision > len(documents):
            detail = f"The log itself is damaged, so restore a backup. {failure or 'Its last events are missing.'}"
            raise Conflict("log_invalid", detail)
        projection = Projection(trial_id)
        for document in documents:
            projection.add(Event(**document))
        difference = next(projection.differences(connection), None)
        if difference is None and verifier.mismatch is None:
            return None
        _write_again(connection, trial_id, projection)
        trial = TrialChange(connection, trial_id, caller.actor, None)
        found = [] if verifier.mismatch else [trial.ledger.note(MISMATCH_FOUND, {"detail": str(difference)})]
        rebuilt = trial.ledger.note(ROWS_REBUILT, {"reason": reason})
        trial.ledger.ask_again()
        return trial.conclude(*found, rebuilt).answer


def _write_again(connection: Connection, trial_id: str, projection: Projection) -> None:
    with unprotected(connection, [table.name for table in _FROM_THE_LOG if table is not cohorts]):
        for table in _FROM_THE_LOG:
            connection.execute(table.delete().filter_by(trial_id=trial_id))
        write_all(connection, [each._replace(is_new=each.table is not trials) for each in projection.writes()])


def trials_without_their_design(database: Database, caller: Caller) -> list[tuple[str, str]]:
    """Each one's id, and the name of its design."""
    caller.require(Permission.ADMINISTER)
    query = select(protocols.c.trial_id, protocols.c.amendment).order_by(protocols.c.trial_id)
    with database.read() as connection:
        versions = [(trial_id, read_amendment(text).protocol) for trial_id, text in connection.execute(query)]
    return list(dict.fromkeys((trial_id, each.design.name) for trial_id, each in versions if not can_run(each)))


def advise_again(database: Database, caller: Caller) -> list[str]:
    """Gives a decision to each trial that changed while its design was missing, and can now be run."""
    caller.require(Permission.ADMINISTER)
    with database.read() as connection:
        rows = connection.execute(TRIALS_TO_LIST.where(decisions.c.decision.contains(UNADVISED))).all()
        due = [trial.id for row in rows if _is_due(trial := ListedTrial(connection, row))]

    def advise(trial: TrialChange) -> None:
        if _is_due(trial):
            trial.ledger.ask_again()
            trial.conclude()

    for trial_id in due:
        changing(database, trial_id, caller.actor, advise)
    return due


def withhold_advice(database: Database, caller: Caller, trial_id: str) -> None:
    """For a running trial whose design is missing: a decision with no dose, so that webhooks tell of it."""
    caller.require(Permission.ADMINISTER)

    def withhold(trial: TrialChange) -> None:
        last = trial.unsigned_decision
        if not (trial.ledger.can_decide or last.is_unadvised or last.action == "stop"):
            trial.ledger.ask_again()
            trial.conclude()

    changing(database, trial_id, caller.actor, withhold)


def _is_due(trial: ListedTrial | TrialChange) -> bool:
    return trial.unsigned_decision.is_unadvised and trial.ledger.can_decide
