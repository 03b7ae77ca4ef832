from typing import Annotated

from fastapi import Response
from fastapi.concurrency import run_in_threadpool

from app.api import examples
from app.api.guard import v1_router
from app.api.parameters import (
    Db,
    OnTerms,
    Paged,
    Reader,
    ReasonInQuery,
    Reporter,
    allowed,
    answer_change,
    answer_creation,
    given_reason,
    retry_safe,
    set_etag,
)
from app.audit.documents import TrialDecision
from app.services.access import Caller, Permission
from app.services.paging import Page
from app.services.trials import cohorts, corrections, follow_up
from app.services.trials.cohorts import NewCohort, TrialCohort
from app.services.trials.corrections import RevisedCohort, Voiding

router = v1_router("Cohorts")


@router.post("/trials/{trial_id}/cohorts", status_code=201, responses=retry_safe(TrialDecision))
async def report_cohort(
    trial_id: str,
    new: Annotated[NewCohort, examples.body(counts=examples.COUNTS, subjects=examples.SUBJECTS)],
    caller: Reporter,
    database: Db,
    terms: OnTerms,
    response: Response,
) -> TrialDecision:
    """Stores a cohort as it happened, and answers with the decision. Safe to retry."""
    # For a plain function, FastAPI would go to a thread a second time, only to check the answer.
    written = await run_in_threadpool(cohorts.report_cohort, database, caller, trial_id, new, terms)
    if written.revision is None and not terms.dry_run:
        response.headers["Link"] = f'</v1/trials/{trial_id}/recommendation>; rel="latest-version"'
    return answer_creation(response, written, f"/v1/trials/{trial_id}/decisions/{written.answer.sequence}")


@router.get("/trials/{trial_id}/cohorts")
def list_cohorts(trial_id: str, caller: Reader, database: Db, paging: Paged) -> Page[TrialCohort]:
    return cohorts.list_cohorts(database, caller, trial_id, paging)


@router.get("/trials/{trial_id}/cohorts/{number}")
def get_cohort(trial_id: str, number: int, caller: Reader, database: Db, response: Response) -> TrialCohort:
    cohort, revision = cohorts.get_cohort(database, caller, trial_id, number)
    set_etag(response, revision)
    return cohort


@router.put("/trials/{trial_id}/cohorts/{number}")
def revise_cohort(
    trial_id: str,
    number: int,
    revised: Annotated[RevisedCohort, examples.body(correction=examples.CORRECTION)],
    caller: Reporter,
    database: Db,
    terms: OnTerms,
    response: Response,
) -> TrialDecision:
    """Replaces a cohort, recomputes the trial, and answers with the new decision. No change writes nothing."""
    return answer_change(response, corrections.revise_cohort(database, caller, trial_id, number, revised, terms))


@router.delete("/trials/{trial_id}/cohorts/{number}")
def void_cohort(
    trial_id: str,
    number: int,
    caller: Reporter,
    database: Db,
    terms: OnTerms,
    response: Response,
    voiding: Annotated[Voiding | None, examples.body(reason=examples.VOIDING)] = None,
    reason: ReasonInQuery = None,
) -> TrialDecision:
    """Voids a cohort, with a reason. It stays readable, keeps its number, and counts for nothing."""
    voiding = given_reason(voiding, reason)
    return answer_change(response, corrections.void_cohort(database, caller, trial_id, number, voiding, terms))


@router.post("/trials/{trial_id}/cohorts/{number}/closure")
def close_cohort(
    trial_id: str,
    number: int,
    closure: Annotated[Voiding, examples.body(reason=examples.CLOSURE)],
    caller: Annotated[Caller, allowed(Permission.CLOSE)],
    database: Db,
    terms: OnTerms,
    response: Response,
) -> TrialDecision:
    """Closes an open cohort before it is full, so that the design decides on the patients that it has."""
    return answer_change(response, follow_up.close_cohort(database, caller, trial_id, number, closure, terms))
