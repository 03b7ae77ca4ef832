from typing import Annotated

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool

from app.api import examples
from app.api.guard import v1_router
from app.api.parameters import Config, Connector, Db, OnTerms, Reader, Reporter, answer_change
from app.api.routes.imports import ReasonText
from app.core.faults import parse
from app.http.lanes import place_for
from app.services.imports import redcap_connectors, redcap_pulls
from app.services.imports.listings import ImportOptions, ImportResult
from app.services.imports.redcap_connectors import CreatedRedcapConnector, NewRedcapConnector, RedcapConnector

router = v1_router("REDCap")
hooks = APIRouter(tags=["REDCap"])


@router.put("/trials/{trial_id}/redcap")
def connect_redcap(
    trial_id: str,
    new: Annotated[NewRedcapConnector, examples.body(connector=examples.REDCAP)],
    caller: Connector,
    database: Db,
    settings: Config,
    terms: OnTerms,
) -> CreatedRedcapConnector:
    """Connects the trial to a REDCap project, with a new trigger. The token is never shown again."""
    return redcap_connectors.connect(database, settings, caller, trial_id, new, terms)


@router.get("/trials/{trial_id}/redcap")
def get_redcap_connector(trial_id: str, caller: Reader, database: Db) -> RedcapConnector:
    return redcap_connectors.get_connector(database, caller, trial_id)


@router.delete("/trials/{trial_id}/redcap", status_code=204)
def disconnect_redcap(trial_id: str, caller: Connector, database: Db, terms: OnTerms) -> None:
    redcap_connectors.disconnect(database, caller, trial_id, terms)


@router.post("/trials/{trial_id}/redcap/pulls")
def pull_redcap(
    trial_id: str,
    caller: Reporter,
    database: Db,
    settings: Config,
    terms: OnTerms,
    response: Response,
    reason: ReasonText = None,
) -> ImportResult:
    """Pulls now, and answers as an import does. This is how to preview a project, or to give a reason."""
    options = parse(ImportOptions, {"reason": reason or None})
    return answer_change(response, redcap_pulls.pull(database, settings, caller, trial_id, options, terms))


@hooks.post("/hooks/redcap/{secret}", status_code=204)
async def trigger_redcap_pull(secret: str, request: Request, database: Db) -> None:
    """REDCap's Data Entry Trigger. It sends no credentials, so the path is the secret. The body is ignored."""
    async with place_for(request):
        await run_in_threadpool(redcap_connectors.trigger, database, secret)
