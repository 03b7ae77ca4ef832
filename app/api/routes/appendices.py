from typing import Annotated, Any

from fastapi import Query, Response

from app.api import examples
from app.api.guard import v1_router
from app.api.parameters import Db, Reader
from app.http.downloads import download
from app.services.designs.checks import DraftTrial
from app.services.reports.appendices import MEDIA_TYPES, Form, draft_appendix, trial_appendix

router = v1_router("Reports")

Format = Annotated[Form, Query(description="`docx` is Word.")]
_FILE = {"schema": {"type": "string", "format": "binary"}}
_DOCUMENT: dict[str, Any] = {
    "response_class": Response,
    "responses": {200: {"content": dict.fromkeys(MEDIA_TYPES.values(), _FILE)}},
}


@router.get("/trials/{trial_id}/appendix", **_DOCUMENT)
def get_appendix(trial_id: str, caller: Reader, database: Db, format: Format = "pdf") -> Response:
    """The protocol appendix: the model, the rules, a flowchart, the table and the operating characteristics."""
    content = trial_appendix(database, caller, trial_id, format)
    return download(content, MEDIA_TYPES[format], f"{trial_id}-appendix.{format}")


@router.post("/protocols/appendix", **_DOCUMENT)
def write_draft_appendix(
    draft: Annotated[DraftTrial, examples.body(draft=examples.PROTOCOL)], format: Format = "pdf"
) -> Response:
    """The appendix of a protocol that is not registered, marked as a draft. Nothing is stored."""
    content = draft_appendix(draft.resolve(), draft.title, format)
    return download(content, MEDIA_TYPES[format], f"draft-appendix.{format}")
