from typing import Annotated

from fastapi import Response

from app.api import examples
from app.api.guard import v1_router
from app.api.parameters import Db, IfMatch, Paged, Reader, allowed, answer_creation, retry_safe
from app.services import cohorts
from app.services.access import Caller, Permission
from app.services.cohorts import NewCohort, TrialCohort
from app.services.pages import Page
from app.services.trial_store import TrialDecision

router = v1_router("Cohorts")

Reporter = Annotated[Caller, allowed(Permission.REPORT)]


@router.post("/trials/{trial_id}/cohorts", status_code=201, responses=retry_safe(TrialDecision))
def report_cohort(
    trial_id: str,
    new: Annotated[NewCohort, examples.body(counts=examples.COUNTS, subjects=examples.SUBJECTS)],
    caller: Reporter,
    database: Db,
    revisions: IfMatch,
    response: Response,
) -> TrialDecision:
    """Stores a cohort as it happened, and answers with the decision. Safe to retry."""
    written = cohorts.report_cohort(database, caller, trial_id, new, revisions)
    return answer_creation(response, written, f"/v1/trials/{trial_id}/decisions/{written.answer.sequence}")


@router.get("/trials/{trial_id}/cohorts")
def list_cohorts(trial_id: str, caller: Reader, database: Db, paging: Paged) -> Page[TrialCohort]:
    return cohorts.list_cohorts(database, caller, trial_id, paging)
