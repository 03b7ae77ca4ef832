from typing import Annotated

from fastapi import Response

from app.api import examples
from app.api.guard import v1_router
from app.api.parameters import (
    Db,
    OnTerms,
    Paged,
    Reader,
    ReasonInQuery,
    Unconditionally,
    allowed,
    answer_change,
    answer_creation,
    given_reason,
    retry_safe,
    set_etag,
)
from app.audit.documents import TrialDecision
from app.core.position import Status
from app.services.access import Caller, Permission
from app.services.designs.checks import WithWarnings, with_warnings
from app.services.paging import Page
from app.services.trials import amendments, registration
from app.services.trials.amendments import NewAmendment, TrialAmendment
from app.services.trials.corrections import Voiding
from app.services.trials.registration import NewTrial, Trial

router = v1_router("Trials")


class RegisteredTrial(WithWarnings, Trial):
    """The trial, and any warnings about its protocol."""


class AmendedDecision(WithWarnings, TrialDecision):
    """The new decision, and any warnings about the protocol as amended."""


@router.post("/trials", status_code=201, responses=retry_safe(RegisteredTrial))
def register_trial(
    new: Annotated[NewTrial, examples.body(trial=examples.TRIAL)],
    caller: Annotated[Caller, allowed(Permission.REGISTER)],
    database: Db,
    terms: Unconditionally,
    response: Response,
) -> RegisteredTrial:
    """Stores the protocol with every default resolved, and makes decision 0, `start`. Safe to retry."""
    trial = answer_creation(response, registration.register_trial(database, caller, new, terms), f"/v1/trials/{new.id}")
    return with_warnings(RegisteredTrial, trial, new.resolve())


@router.get("/trials")
def list_trials(caller: Reader, database: Db, paging: Paged, status: Status | None = None) -> Page[Trial]:
    """The trials that the key may see, by id."""
    return registration.list_trials(database, caller, paging, status)


@router.get("/trials/{trial_id}")
def get_trial(trial_id: str, caller: Reader, database: Db, response: Response) -> Trial:
    trial = registration.get_trial(database, caller, trial_id)
    set_etag(response, trial.revision)
    return trial


@router.post("/trials/{trial_id}/amendments", status_code=201, responses=retry_safe(AmendedDecision))
def amend_trial(
    trial_id: str,
    new: Annotated[NewAmendment, examples.body(sample_size=examples.EXTENSION, new_dose=examples.NEW_DOSE)],
    caller: Annotated[Caller, allowed(Permission.AMEND)],
    database: Db,
    terms: OnTerms,
    response: Response,
) -> AmendedDecision:
    """Changes the protocol from now on, and answers with the new decision."""
    written = amendments.amend_trial(database, caller, trial_id, new, terms)
    decision = answer_creation(response, written, f"/v1/trials/{trial_id}/decisions/{written.answer.sequence}")
    protocol = amendments.protocol_behind(database, caller, trial_id, decision, new)
    return with_warnings(AmendedDecision, decision, protocol)


@router.get("/trials/{trial_id}/amendments")
def list_amendments(trial_id: str, caller: Reader, database: Db, paging: Paged) -> Page[TrialAmendment]:
    return amendments.list_amendments(database, caller, trial_id, paging)


@router.delete("/trials/{trial_id}/amendments/{version}")
def withdraw_amendment(
    trial_id: str,
    version: int,
    caller: Annotated[Caller, allowed(Permission.AMEND)],
    database: Db,
    terms: OnTerms,
    response: Response,
    voiding: Annotated[Voiding | None, examples.body(reason=examples.WITHDRAWAL)] = None,
    reason: ReasonInQuery = None,
) -> TrialDecision:
    """Takes back the latest amendment, while no cohort has followed it. What that reopens waits for a signature."""
    why = given_reason(voiding, reason).reason
    return answer_change(response, amendments.withdraw_amendment(database, caller, trial_id, version, why, terms))
