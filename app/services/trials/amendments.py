"""Amending a trial's protocol, and reading its versions."""

from datetime import datetime

from app.audit.documents import TrialDecision
from app.core.amendment import Amendment
from app.core.faults import InvalidInput
from app.core.fields import Reason
from app.core.position import Position
from app.core.protocol import Protocol
from app.db.database import Database
from app.services.access import Caller, Permission
from app.services.errors import Conflict, NotFound
from app.services.integrity import require_intact
from app.services.journal import change_trial
from app.services.paging import Page, Paging
from app.services.retries import PLAINLY, Request, Terms, Written
from app.services.trial_change import TrialChange
from app.services.trial_store import reading
from app.trial.amendments import AmendmentDraft, withdrawal
from app.trial.minutes import read_amendment


class NewAmendment(AmendmentDraft):
    """Only what is named changes, and only from now on."""

    reason: Reason


class TrialAmendment(Amendment):
    """An amendment, with the whole protocol as it left it."""

    protocol_version: int
    reason: str
    created_at: datetime


def amend_trial(
    database: Database, caller: Caller, trial_id: str, new: NewAmendment, terms: Terms = PLAINLY
) -> Written[TrialDecision]:
    caller.require(Permission.AMEND, trial_id)
    require_intact(database, caller, trial_id)

    def apply(trial: TrialChange) -> Written[TrialDecision]:
        history = trial.require_design().history
        amendment, latest = new.resolve(history), history.versions[history.standing_versions[-1]]
        if amendment in (latest, Amendment(protocol=latest.protocol)):
            return trial.unchanged()
        trial.require_unchanged()
        if trial.in_force.basis == "stop":
            raise Conflict("trial_ended", "The committee has stopped the trial. No amendment can reopen it.")
        if latest.end_trial:
            raise Conflict("trial_ended", "An amendment ended the trial. Only its withdrawal can reopen it.")
        if history.position.stopped_for_no_admissible_dose and not _reopens(amendment, history.position):
            detail = "The trial has stopped with no admissible dose to move to. Only a new one next to the current"
            raise Conflict("trial_ended", f"{detail} dose, and below any that is too toxic, can reopen it.")
        if history.position.status == "stopped" and not amendment.restarts:
            raise Conflict("trial_ended", "The trial has stopped for toxicity. Only a new lowest dose can reopen it.")
        return trial.conclude(trial.ledger.amend(amendment, new.reason))

    content = new.model_dump(exclude_unset=True)
    return change_trial(
        database, Request(caller.actor, trial_id, "amendment", content, TrialDecision, terms, can_undo=True), apply
    )


def _reopens(amendment: Amendment, stopped: Position) -> bool:
    return amendment.applied_to(stopped).status != "stopped"


def protocol_after(database: Database, caller: Caller, trial_id: str, new: NewAmendment) -> Protocol:
    """With every default resolved. Stores nothing."""
    with reading(database, caller, trial_id) as trial:
        return new.resolve(trial.require_design().history).protocol


def protocol_behind(
    database: Database, caller: Caller, trial_id: str, decision: TrialDecision, new: NewAmendment
) -> Protocol:
    """Of the decision that an amendment was answered with, which after a dry run is stored nowhere."""
    with reading(database, caller, trial_id) as trial:
        history = trial.history
    is_stored = decision.protocol_version <= history.version
    return history.versions[decision.protocol_version].protocol if is_stored else new.resolve(history).protocol


def withdraw_amendment(
    database: Database, caller: Caller, trial_id: str, version: int, reason: str, terms: Terms = PLAINLY
) -> Written[TrialDecision]:
    caller.require(Permission.AMEND, trial_id)
    require_intact(database, caller, trial_id)

    def apply(trial: TrialChange) -> Written[TrialDecision]:
        history = trial.require_design().history
        if not 1 <= version <= history.version:
            raise NotFound("amendment_not_found", f"There is no such amendment; the trial has {history.version}.")
        if any(each.withdraws == version for each in history.versions):
            return trial.unchanged()
        trial.require_unchanged()
        try:
            amendment = withdrawal(history, version)
        except InvalidInput as error:
            raise Conflict("amendment_followed", error.faults[0].detail) from None
        return trial.conclude(trial.ledger.amend(amendment, reason))

    return change_trial(
        database, Request(caller.actor, trial_id, "withdrawal", (version, reason), TrialDecision, terms), apply
    )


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
