"""The parameters that endpoints share. They are async only to save a hop to a thread."""

import re
from typing import Annotated, Any, Literal

from fastapi import Depends, Header, Query, Request, Response

from app.audit.documents import as_told
from app.core.faults import invalid, parse
from app.db.database import Database
from app.services.access import Caller, Permission
from app.services.paging import MAX_LIMIT, Paging
from app.services.retries import AnswerT, Terms, Written, with_its_decision
from app.services.trial_store import Revisions
from app.services.trials.corrections import Voiding
from app.settings import Settings


async def _database(request: Request) -> Database:
    database: Database = request.app.state.database
    return database


async def _settings(request: Request) -> Settings:
    settings: Settings = request.app.state.settings
    return settings


def allowed(permission: Permission) -> Any:
    """The caller, refused before the body's fields are looked at. The services check again for other callers."""

    async def caller(request: Request) -> Caller:
        found: Caller = request.state.caller
        found.require(permission, request.path_params.get("trial_id"))
        return found

    return Depends(caller)


async def _paging(
    cursor: Annotated[str | None, Query(description="The `next` of the page before.")] = None,
    limit: Annotated[int, Query(ge=1, le=MAX_LIMIT)] = Paging.limit,
) -> Paging:
    return Paging(cursor, limit)


_Key = Annotated[
    str | None, Header(description="Of your choosing. A repeat with the same key is answered as the first was.")
]
_DryRun = Annotated[bool, Query(description="Answer with what would follow, and store nothing.")]
_IfMatch = Annotated[str | None, Header(description="Apply the change only if the trial still has this ETag.")]


async def _unconditional_terms(request: Request, idempotency_key: _Key = None, dry_run: _DryRun = False) -> Terms:
    return await _terms(request, None, idempotency_key, dry_run)


async def _terms(
    request: Request, if_match: _IfMatch = None, idempotency_key: _Key = None, dry_run: _DryRun = False
) -> Terms:
    if idempotency_key is not None:
        is_single = len(request.headers.getlist("idempotency-key")) == 1
        if not (is_single and re.fullmatch(r"[ -~]{1,255}", idempotency_key)):
            raise invalid("Idempotency-Key", "Give one key, of 1 to 255 printable ASCII characters.")
    return Terms(_revisions(if_match), idempotency_key, dry_run)


def _revisions(if_match: str | None) -> Revisions:
    if if_match is None or if_match.strip() == "*":
        return None
    # Proxies that compress weaken an ETag, but the revision in it still names one state of the trial.
    tags = (re.fullmatch(r'(?:W/)?"?([0-9]{1,9})"?', tag.strip()) for tag in if_match.split(","))
    return {int(tag[1]) for tag in tags if tag}


def accepts_csv(request: Request) -> bool:
    return request.headers.get("accept", "").lower().startswith("text/csv")


async def _wants_csv(
    request: Request,
    format: Annotated[Literal["json", "csv"] | None, Query(description="Or send `Accept: text/csv`.")] = None,
) -> bool:
    return format == "csv" if format else accepts_csv(request)


Db = Annotated[Database, Depends(_database)]
Config = Annotated[Settings, Depends(_settings)]
Connector = Annotated[Caller, allowed(Permission.CONNECT)]
Reporter = Annotated[Caller, allowed(Permission.REPORT)]
Reader = Annotated[Caller, allowed(Permission.READ)]
Paged = Annotated[Paging, Depends(_paging)]
OnTerms = Annotated[Terms, Depends(_terms)]
Unconditionally = Annotated[Terms, Depends(_unconditional_terms)]
WantsCsv = Annotated[bool, Depends(_wants_csv)]

CSV_TOO: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {"schema": {"type": "string"}}}}}


def set_etag(response: Response, revision: int) -> None:
    response.headers["ETag"] = f'"{revision}"'


def answer_change(response: Response, written: Written[AnswerT]) -> AnswerT:
    if written.revision is not None:
        set_etag(response, written.revision)
    return with_its_decision(written.answer, as_told)


def answer_creation(response: Response, written: Written[AnswerT], location: str) -> AnswerT:
    response.status_code = 201 if written.created else 200
    if not getattr(written.answer, "dry_run", False):
        response.headers["Location"] = location
    return answer_change(response, written)


def retry_safe(model: type) -> dict[int | str, dict[str, Any]]:
    return {
        200: {"model": model, "description": "This repeats what is stored, or is a dry run, so nothing was written."}
    }


ReasonInQuery = Annotated[str | None, Query(description="For clients that cannot send a body with DELETE.")]


def given_reason(body: Voiding | None, query: str | None) -> Voiding:
    if body is not None and query is not None:
        raise invalid("reason", "Give it in the body or in the query, not both.")
    return body or parse(Voiding, {} if query is None else {"reason": query})
