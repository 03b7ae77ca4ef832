from typing import Annotated, Any

from fastapi import Query, Response

from app.api.guard import v1_router
from app.api.parameters import Db, Reader
from app.http.downloads import download
from app.services.reports.committee import decision_report

router = v1_router("Reports")

_PDF: dict[str, Any] = {
    "response_class": Response,
    "responses": {200: {"content": {"application/pdf": {"schema": {"type": "string", "format": "binary"}}}}},
}


@router.get("/trials/{trial_id}/report", **_PDF)
def get_report(
    trial_id: str,
    caller: Reader,
    database: Db,
    sequence: Annotated[int | None, Query(ge=0, description="Which decision. Default: the one in force.")] = None,
) -> Response:
    """The committee's PDF: the data, the recommendation, flags, charts, pathways, signatures and the log's head."""
    pdf, shown = decision_report(database, caller, trial_id, sequence)
    return download(pdf, "application/pdf", f"{trial_id}-decision-{shown}.pdf")
