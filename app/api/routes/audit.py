from typing import Annotated, Any, Literal

from fastapi import Depends, Query, Request, Response

from app.api.guard import v1_router
from app.api.parameters import Db, Paged, Reader, accepts_csv, allowed
from app.audit.events import Event
from app.audit.failures import Verification
from app.db.database import Database
from app.http.downloads import download
from app.services import audit
from app.services.access import Caller, Permission
from app.services.paging import Page

router = v1_router("Audit")

_JSON_LINES = "application/x-ndjson"
_EXPORT: dict[str, Any] = {
    "response_class": Response,
    "responses": {200: {"content": {kind: {"schema": {"type": "string"}} for kind in (_JSON_LINES, "text/csv")}}},
}


async def _as_csv(
    request: Request,
    format: Annotated[Literal["jsonl", "csv"] | None, Query(description="Or send `Accept: text/csv`.")] = None,
) -> bool:
    return format == "csv" if format else accepts_csv(request)


Admin = Annotated[Caller, allowed(Permission.ADMINISTER)]
Head = Annotated[str | None, Query(description="A receipt: an `audit_head` that the log must hold.")]
AsCsv = Annotated[bool, Depends(_as_csv)]


def _export(database: Database, caller: Caller, trial_id: str | None, as_csv: bool) -> Response:
    name = f"{trial_id or 'accounts'}-audit"
    if as_csv:
        return download(audit.export_csv(database, caller, trial_id), "text/csv", f"{name}.csv")
    return download(audit.export_json_lines(database, caller, trial_id), _JSON_LINES, f"{name}.jsonl")


@router.get("/trials/{trial_id}/audit")
def list_trial_events(trial_id: str, caller: Reader, database: Db, paging: Paged) -> Page[Event]:
    """The trial's log, oldest first."""
    return audit.list_events(database, caller, trial_id, paging)


@router.get("/trials/{trial_id}/audit/verification")
def verify_trial_log(trial_id: str, caller: Reader, database: Db, head: Head = None) -> Verification:
    """Checks the chain, recomputes every decision from the log alone, and checks the working tables against it."""
    return audit.verify_log(database, caller, trial_id, head)


@router.get("/trials/{trial_id}/audit/export", **_EXPORT)
def export_trial_log(trial_id: str, caller: Reader, database: Db, as_csv: AsCsv) -> Response:
    """JSON Lines, which verifies with no database; or CSV, for people."""
    return _export(database, caller, trial_id, as_csv)


@router.get("/audit")
def list_account_events(caller: Admin, database: Db, paging: Paged) -> Page[Event]:
    """The log of keys, users, logins, webhooks and simulations' results. Pass over a `type` that you do not know."""
    return audit.list_events(database, caller, None, paging)


@router.get("/audit/verification")
def verify_account_log(caller: Admin, database: Db, head: Head = None) -> Verification:
    return audit.verify_log(database, caller, None, head)


@router.get("/audit/export", **_EXPORT)
def export_account_log(caller: Admin, database: Db, as_csv: AsCsv) -> Response:
    return _export(database, caller, None, as_csv)
