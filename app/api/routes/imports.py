from typing import Annotated, Any

from fastapi import Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from app.api import examples
from app.api.guard import v1_router
from app.api.parameters import CSV_TOO, Connector, Db, OnTerms, Reader, Reporter, answer_change
from app.api.uploads import read_upload
from app.audit.documents import TrialDecision
from app.core.dates import IsoDate
from app.core.faults import invalid, parse
from app.core.fields import Model
from app.edc.mapping import FieldMapping
from app.http.downloads import download
from app.http.lanes import place_for
from app.services.imports import doubts, listings, mappings
from app.services.imports.doubts import OpenDoubt, Settlement
from app.services.imports.listings import ImportOptions, ImportResult

router = v1_router("Imports")

ReasonText = Annotated[str | None, Query(description="Needed if a final outcome, a dose or a cohort changes.")]

_FILE = {"type": "string", "format": "binary"}
_FORM = {
    "type": "object",
    "required": ["file"],
    "properties": {"file": _FILE, "reason": {"type": "string"}, "data_cut_off": {"type": "string", "format": "date"}},
}
_UPLOAD: dict[str, Any] = {
    "requestBody": {
        "required": True,
        "content": {"multipart/form-data": {"schema": _FORM}, "application/octet-stream": {"schema": _FILE}},
    }
}


class Doubts(Model):
    items: tuple[OpenDoubt, ...]


@router.post("/trials/{trial_id}/imports", openapi_extra=_UPLOAD)
async def import_listing(
    trial_id: str,
    request: Request,
    caller: Reporter,
    database: Db,
    terms: OnTerms,
    response: Response,
    reason: ReasonText = None,
    data_cut_off: Annotated[IsoDate | None, Query(description="The `assessed_on` of patients who have none.")] = None,
) -> ImportResult:
    """Takes CSV, TSV, xlsx, SAS transport, Dataset-JSON or ODM 1.3, and applies its difference from the stored
    subjects, all or nothing. Several `file` parts are joined by subject."""
    in_query = {"reason": reason, "data_cut_off": data_cut_off}
    raw, fields = await read_upload(request, tuple(in_query))
    for name, value in in_query.items():
        if value and fields.get(name):
            raise invalid(name, "Give it in the form or in the query, not both.")
    options = parse(ImportOptions, {name: value or fields.get(name) or None for name, value in in_query.items()})
    async with place_for(request):
        written = await run_in_threadpool(listings.import_file, database, caller, trial_id, raw, options, terms)
    return answer_change(response, written)


@router.get("/trials/{trial_id}/doubts")
def list_doubts(trial_id: str, caller: Reader, database: Db) -> Doubts:
    """What imports have shown and not stored, as far as it is still open."""
    return Doubts(items=doubts.list_doubts(database, caller, trial_id))


@router.post("/trials/{trial_id}/doubts/{doubt_id}/settlement")
def settle_doubt(
    trial_id: str,
    doubt_id: str,
    settlement: Annotated[Settlement, examples.body(settlement=examples.SETTLEMENT)],
    caller: Reporter,
    database: Db,
    terms: OnTerms,
    response: Response,
) -> TrialDecision:
    """For that doubt's patients alone, and for as long as the source shows the same of them."""
    return answer_change(response, doubts.settle_doubt(database, caller, trial_id, doubt_id, settlement, terms))


@router.get("/trials/{trial_id}/imports/template", response_class=Response, responses=CSV_TOO)
def get_import_template(trial_id: str, caller: Reader, database: Db) -> Response:
    """A listing to fill in, with the subjects so far."""
    return download(mappings.template_csv(database, caller, trial_id), "text/csv", f"{trial_id}-listing.csv")


@router.get("/trials/{trial_id}/mapping")
def get_mapping(trial_id: str, caller: Reader, database: Db) -> FieldMapping:
    return mappings.get_mapping(database, caller, trial_id)


@router.put("/trials/{trial_id}/mapping")
def set_mapping(
    trial_id: str,
    mapping: Annotated[FieldMapping, examples.body(mapping=examples.MAPPING)],
    caller: Connector,
    database: Db,
    terms: OnTerms,
    response: Response,
) -> FieldMapping:
    """Names the columns, ODM items or REDCap fields that hold the trial's data. It replaces the last mapping."""
    return answer_change(response, mappings.set_mapping(database, caller, trial_id, mapping, terms))
