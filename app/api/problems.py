"""Every error, as RFC 9457 problem details."""

import json
import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from app.core.design import DesignError
from app.core.faults import Fault, InvalidInput, fault_from_pydantic
from app.core.fields import Model
from app.db.database import DatabaseProblem
from app.http.statuses import status_of
from app.services import errors

MEDIA_TYPE = "application/problem+json"
_MAX_FAULTS_IN_DETAIL = 3
_MAX_FAULTS = 5000

logger = logging.getLogger(__name__)


class FieldError(Model):
    pointer: str
    """A JSON Pointer into the body, or `/name` for a parameter."""
    detail: str


class Problem(Model):
    type: str
    title: str
    status: int
    code: str
    """Stable; the manual lists them."""
    detail: str
    errors: tuple[FieldError, ...]
    """For bad input, every fault that was found."""


def problem(
    status: int, code: str, detail: str, faults: Sequence[Fault] = (), headers: Mapping[str, str] | None = None
) -> Response:
    body = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "code": code,
        "detail": detail,
        "errors": [{"pointer": fault.pointer, "detail": fault.detail} for fault in faults[:_MAX_FAULTS]],
    }
    # What is echoed may hold half a surrogate pair, which is not valid UTF-8.
    return Response(json.dumps(body, ensure_ascii=False).encode(errors="replace"), status, headers, MEDIA_TYPE)


def _invalid_input(faults: Sequence[Fault]) -> Response:
    detail = " ".join(map(str, faults[:_MAX_FAULTS_IN_DETAIL]))
    if len(faults) > _MAX_FAULTS_IN_DETAIL:
        detail += f" See `errors` for {len(faults) - _MAX_FAULTS_IN_DETAIL} more."
    return problem(422, "invalid_input", detail, faults)


async def answer_with_problem(request: Request, error: Exception) -> Response:
    match error:
        case InvalidInput():
            return _invalid_input(error.faults)
        case RequestValidationError():
            # The first part of a location only says body, query or path.
            return _invalid_input([fault_from_pydantic({**each, "loc": each["loc"][1:]}) for each in error.errors()])
        case errors.Refusal():
            status = status_of(error)
            headers = {"WWW-Authenticate": "Bearer"} if status == 401 else {}
            if isinstance(error, errors.TooManyRequests):
                headers["Retry-After"] = str(error.retry_after)
            return problem(status, error.code, error.detail, error.faults, headers)
        case HTTPException():
            code = HTTPStatus(error.status_code).name.lower()
            return problem(error.status_code, code, f"{error.detail}. See /docs for the routes.", (), error.headers)
        case DatabaseProblem():
            logger.error("%s", error)
            detail = "The database is unavailable. Send the same request again shortly."
            return problem(503, "database_unavailable", detail, headers={"Retry-After": "5"})
        case DesignError():
            logger.error("%s", error)
            return problem(500, "design_failed", f"{error} Nothing was stored.")
    return problem(500, "internal_error", "The server failed. Its log has the cause.")


def answer_errors_with_problems(app: FastAPI) -> None:
    known = (InvalidInput, RequestValidationError, errors.Refusal, HTTPException, DatabaseProblem, DesignError)
    for kind in (*known, Exception):
        app.add_exception_handler(kind, answer_with_problem)
