from fastapi import Request, Response
from fastapi.responses import PlainTextResponse

from app.api.guard import v1_router
from app.api.parameters import Db, Reader
from app.services.metrics import metrics_text

router = v1_router("Health")


@router.get("/metrics", response_class=PlainTextResponse)
def get_metrics(request: Request, caller: Reader, database: Db) -> Response:
    """For Prometheus. Takes a key of any role that is not limited to named trials."""
    text = metrics_text(database, caller, request.app.state.measurements)
    return Response(text, media_type="text/plain; version=0.0.4")
