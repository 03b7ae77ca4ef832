from typing import Annotated

from fastapi import Query, Response

from app.api import examples
from app.api.guard import v1_router
from app.api.parameters import (
    Db,
    OnTerms,
    Paged,
    Reader,
    ReasonInQuery,
    Reporter,
    answer_change,
    given_reason,
    set_etag,
)
from app.audit.documents import TrialDecision
from app.core.dates import IsoDate
from app.services.paging import Page
from app.services.trials import follow_up, roster, subjects
from app.services.trials.corrections import Voiding
from app.services.trials.follow_up import FollowUp
from app.services.trials.roster import TrialSubject
from app.services.trials.subjects import SubjectReport
from app.trial.enrolment import Enrolment

router = v1_router("Subjects")

# An id such as 101/001 holds a slash.
_SUBJECT = "/trials/{trial_id}/subjects/{subject_id:path}"


@router.get("/trials/{trial_id}/subjects")
def list_subjects(trial_id: str, caller: Reader, database: Db, paging: Paged) -> Page[TrialSubject]:
    """In the order of dosing. Cohorts that were given as counts name nobody."""
    return roster.list_subjects(database, caller, trial_id, paging)


@router.put(_SUBJECT)
def put_subject(
    trial_id: str,
    subject_id: str,
    report: Annotated[SubjectReport, examples.body(enrolment=examples.ENROLMENT, dlt=examples.DLT)],
    caller: Reporter,
    database: Db,
    terms: OnTerms,
    response: Response,
) -> TrialDecision:
    """Enrols or updates one patient, and answers with the decision. No change writes nothing."""
    return answer_change(response, subjects.put_subject(database, caller, trial_id, subject_id, report, terms))


@router.get(_SUBJECT)
def get_subject(trial_id: str, subject_id: str, caller: Reader, database: Db, response: Response) -> TrialSubject:
    subject, revision = roster.get_subject(database, caller, trial_id, subject_id)
    set_etag(response, revision)
    return subject


@router.delete(_SUBJECT)
def remove_subject(
    trial_id: str,
    subject_id: str,
    caller: Reporter,
    database: Db,
    terms: OnTerms,
    response: Response,
    voiding: Annotated[Voiding | None, examples.body(reason=examples.VOIDING)] = None,
    reason: ReasonInQuery = None,
) -> TrialDecision:
    """Removes a patient who was entered in error, with a reason. One who withdrew is `not_evaluable` instead."""
    voiding = given_reason(voiding, reason)
    return answer_change(response, subjects.remove_subject(database, caller, trial_id, subject_id, voiding, terms))


@router.post("/trials/{trial_id}/follow-up")
def confirm_follow_up(
    trial_id: str,
    seen: Annotated[FollowUp, examples.body(all=examples.FOLLOW_UP)],
    caller: Reporter,
    database: Db,
    terms: OnTerms,
    response: Response,
) -> TrialDecision:
    """Confirms that pending patients were still free of DLT on a day, and answers with the one decision."""
    return answer_change(response, follow_up.confirm_follow_up(database, caller, trial_id, seen, terms))


@router.get("/trials/{trial_id}/enrolment")
def get_enrolment(
    trial_id: str,
    caller: Reader,
    database: Db,
    on: Annotated[IsoDate | None, Query(description="The day to count to. Default: today, in UTC.")] = None,
) -> Enrolment:
    """Open places, who is in the window, and the next review: the data as they stand, seen from one day."""
    return roster.get_enrolment(database, caller, trial_id, on)
