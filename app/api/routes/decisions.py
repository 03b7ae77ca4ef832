from typing import Annotated

from fastapi import Query, Response

from app.api import examples
from app.api.guard import v1_router
from app.api.parameters import (
    CSV_TOO,
    Db,
    OnTerms,
    Paged,
    Reader,
    WantsCsv,
    allowed,
    answer_creation,
    retry_safe,
    set_etag,
)
from app.audit.documents import Signature, TrialDecision
from app.core.decision_table import DecisionTable
from app.core.limits import MAX_PATIENTS
from app.http.downloads import download
from app.services.access import Caller, Permission
from app.services.paging import Page
from app.services.spreadsheets import to_csv
from app.services.trials import decisions, outlook, signatures
from app.services.trials.decisions import DecisionInForce
from app.services.trials.outlook import Pathways
from app.services.trials.signatures import NewSignature

router = v1_router("Decisions")


@router.get("/trials/{trial_id}/recommendation")
def get_recommendation(trial_id: str, caller: Reader, database: Db, response: Response) -> DecisionInForce:
    """The decision now in force, with the dose to give as `in_force`, and `sync_error` while pulls from REDCap fail."""
    decision, revision = decisions.decision_in_force(database, caller, trial_id)
    set_etag(response, revision)
    return decision


@router.get("/trials/{trial_id}/decisions")
def list_decisions(trial_id: str, caller: Reader, database: Db, paging: Paged) -> Page[TrialDecision]:
    """Every decision, oldest first. None is ever changed."""
    return decisions.list_decisions(database, caller, trial_id, paging)


@router.post("/trials/{trial_id}/decisions", status_code=201, responses=retry_safe(TrialDecision))
def review_decision(
    trial_id: str,
    caller: Annotated[Caller, allowed(Permission.REVIEW)],
    database: Db,
    terms: OnTerms,
    response: Response,
) -> TrialDecision:
    """After an upgrade: a new decision on the same data, if older rules made the one in force. Takes no body."""
    written = decisions.review_decision(database, caller, trial_id, terms)
    return answer_creation(response, written, f"/v1/trials/{trial_id}/decisions/{written.answer.sequence}")


@router.get("/trials/{trial_id}/decisions/{sequence}")
def get_decision(trial_id: str, sequence: int, caller: Reader, database: Db) -> TrialDecision:
    return decisions.get_decision(database, caller, trial_id, sequence)


@router.post("/trials/{trial_id}/decisions/{sequence}/signatures", status_code=201, responses=retry_safe(Signature))
def sign_decision(
    trial_id: str,
    sequence: int,
    new: Annotated[
        NewSignature, examples.body(accept=examples.ACCEPTANCE, override=examples.OVERRIDE, hold=examples.HOLD)
    ],
    caller: Annotated[Caller, allowed(Permission.SIGN)],
    database: Db,
    terms: OnTerms,
    response: Response,
) -> Signature:
    """A clinician accepts or overrides the decision in force, concurs with a ruling, or holds, resumes or stops."""
    written = signatures.sign_decision(database, caller, trial_id, sequence, new, terms)
    return answer_creation(response, written, f"/v1/trials/{trial_id}/decisions/{sequence}")


@router.get("/trials/{trial_id}/decision-table", response_model=DecisionTable, responses=CSV_TOO)
def get_decision_table(
    trial_id: str,
    caller: Reader,
    database: Db,
    as_csv: WantsCsv,
    min_patients: Annotated[int, Query(ge=1, le=MAX_PATIENTS)] = 1,
    max_patients: Annotated[int | None, Query(ge=1, le=MAX_PATIENTS, description="Default: the sample size.")] = None,
) -> DecisionTable | Response:
    """The design's action, and the exclusion rule, for every count at one dose. Model-based designs have none.

    A design such as BOIN12 has its desirability table here instead.
    """
    table = outlook.trial_decision_table(database, caller, trial_id, min_patients, max_patients)
    if not as_csv:
        return table
    every_row = (*table.rows, *table.pending_rows, *table.desirability_rows)
    header, rows = list(type(every_row[-1]).model_fields), ({"pending": 0, **dict(row)} for row in every_row)
    text = to_csv(header, ([row.get(name) for name in header] for row in rows))
    return download(text, "text/csv", f"{trial_id}-decision-table.csv")


@router.get("/trials/{trial_id}/pathways")
def get_pathways(
    trial_id: str, caller: Reader, database: Db, cohorts: Annotated[int, Query(ge=1, le=10)] = 2
) -> Pathways:
    """The tree of decisions for every outcome of the next cohorts."""
    return outlook.trial_pathways(database, caller, trial_id, cohorts)
