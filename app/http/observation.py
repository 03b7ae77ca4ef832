"""Gives each request an id, a log line and a measurement."""

import logging
import re
import time
import uuid
from http import HTTPMethod

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.http.measurements import Measurements
from app.logs import request_id

_USABLE_ID = re.compile("[A-Za-z0-9._-]{8,64}")

logger = logging.getLogger(__name__)


class Observed:
    def __init__(self, app: ASGIApp, measurements: Measurements) -> None:
        self._app, self._measurements = app, measurements

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        offered = Headers(scope=scope).get("x-request-id", "")
        own_id = offered if _USABLE_ID.fullmatch(offered) else uuid.uuid4().hex
        request_id.set(own_id)
        status, start = 500, time.perf_counter()

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status, headers = message["status"], MutableHeaders(scope=message)
                headers["X-Request-ID"] = own_id
                headers["X-Content-Type-Options"] = "nosniff"
                if scope["path"].startswith("/v1/"):
                    headers["Cache-Control"] = "no-store"  # An answer may go out of date, or hold a secret.
            await send(message)

        try:
            return await self._app(scope, receive, send_with_id)
        finally:
            _record(self._measurements, scope, status, time.perf_counter() - start)


def _record(measurements: Measurements, scope: Scope, status: int, seconds: float) -> None:
    """Names the route and not the URL, which can hold a secret or a user's text."""
    route = getattr(scope.get("route"), "path", "other")
    method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "other"
    measurements.observe(method, route, status, seconds)
    caller = scope.get("state", {}).get("caller")
    fields = {
        "method": method,
        "route": route,
        "status": status,
        "milliseconds": round(seconds * 1000, 1),
        "actor": caller and caller.actor,
        # Only once it has proved to be a trial's id.
        "trial_id": scope.get("path_params", {}).get("trial_id") if caller and status < 400 else None,
    }
    logger.info("request", extra={"fields": fields})
