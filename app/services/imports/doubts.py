"""A trial's open doubts, and settling them."""

from app.audit.documents import TrialDecision
from app.core.fields import Model, Reason
from app.db.database import Database
from app.services.access import Caller, Permission
from app.services.errors import NotFound
from app.services.journal import change_trial
from app.services.retries import PLAINLY, Request, Terms, Written
from app.services.trial_change import TrialChange
from app.services.trial_store import reading
from app.trial.gate.restraints import ImportDoubt
from app.trial.ledger import Ledger


class OpenDoubt(Model):
    id: str
    kind: str
    """`dlt`, `death`, `another_dose`, `stopped_early`, `not_evaluable`, `removed`, `incomplete`, `window` or
    `reading`. Later releases may add others."""
    subjects: tuple[str, ...]
    """Empty if it is about the source as a whole."""
    message: str
    holds: bool
    """Whether it keeps the dose from rising, or after a death stops all dosing."""


class Settlement(Model):
    reason: Reason


def doubts_of(ledger: Ledger) -> list[OpenDoubt]:
    """Those that hold the dose come first."""
    holding = {each.doubt.id for each in ledger.minutes.gate.open(ImportDoubt)}
    found = (
        OpenDoubt(id=each.id, kind=each.kind, subjects=each.subjects, message=each.message, holds=each.id in holding)
        for each in ledger.doubts
    )
    return sorted(found, key=lambda each: (not each.holds, each.kind != "death"))


def list_doubts(database: Database, caller: Caller, trial_id: str) -> list[OpenDoubt]:
    with reading(database, caller, trial_id) as trial:
        return doubts_of(trial.ledger)


def settle_doubt(
    database: Database, caller: Caller, trial_id: str, doubt_id: str, settlement: Settlement, terms: Terms = PLAINLY
) -> Written[TrialDecision]:
    caller.require(Permission.REPORT, trial_id)

    def apply(trial: TrialChange) -> Written[TrialDecision]:
        if all(each.id != doubt_id for each in trial.ledger.doubts):
            if any(each.id == doubt_id for each in trial.ledger.minutes.settled):
                return trial.unchanged()
            detail = "There is no such open doubt. A later import may have replaced it, so read the doubts again."
            raise NotFound("doubt_not_found", detail)
        trial.require_unchanged()
        return trial.conclude(trial.ledger.settle(doubt_id, settlement.reason))

    request = Request(caller.actor, trial_id, "settlement", (doubt_id, settlement), TrialDecision, terms)
    return change_trial(database, request, apply)
