"""What every page request passes: a session, a permission, a CSRF check, and errors shown as pages."""

import hmac
import logging
from collections.abc import Callable
from typing import TypeVar
from urllib.parse import quote

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile
from starlette.exceptions import HTTPException

from app.core.design import DesignError
from app.core.faults import InvalidInput
from app.db.database import DatabaseProblem
from app.edc.sources import MAX_FILES, File
from app.http.bodies import ReadRequest, read_body
from app.http.lanes import place_for
from app.http.statuses import status_of
from app.services.access import Permission
from app.services.accounts.sessions import csrf_token, resume
from app.services.errors import Forbidden, Refusal
from app.web.forms import Form
from app.web.visit import LOGIN_COOKIE, SESSION_COOKIE, Visit

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
_HEADERS = {"Content-Security-Policy": _POLICY, "Referrer-Policy": "same-origin", "Cache-Control": "no-store"}
_MAX_FORM_BYTES = 1_000_000
_MAX_FIELDS = 4000
_OPEN_TO_A_TEMPORARY_PASSWORD = ("/account", "/logout")

PageT = TypeVar("PageT", bound=Callable[..., Response])

logger = logging.getLogger(__name__)
router = APIRouter(include_in_schema=False)


def page(
    path: str,
    permission: Permission | None = Permission.READ,
    *,
    methods: tuple[str, ...] = ("GET",),
    max_bytes: int = _MAX_FORM_BYTES,
    is_activity: bool = True,
) -> Callable[[PageT], PageT]:
    """The function gets a Visit and the path's parameters. A permission of None needs no login."""

    def register(show: PageT) -> PageT:
        async def respond(visit: Visit) -> Response:
            request = visit.request
            if token := request.cookies.get(SESSION_COOKIE):
                visit.session = await run_in_threadpool(
                    resume, visit.database, visit.settings, token, is_activity=is_activity
                )
            if permission is not None:
                if visit.session is None:
                    return _to_login(visit)
                request.state.caller = visit.caller  # For the log.
                if visit.session.user.must_change_password and path not in _OPEN_TO_A_TEMPORARY_PASSWORD:
                    return visit.redirect("/account")
                visit.caller.require(permission, request.path_params.get("trial_id"))
            if visit.is_submission:
                await _read_form(visit, max_bytes)
                _check_origin(visit, request.cookies.get(LOGIN_COOKIE if permission is None else SESSION_COOKIE))
            async with place_for(request):
                return await run_in_threadpool(show, visit, **request.path_params)

        async def endpoint(request: Request) -> Response:
            visit = Visit(request)
            try:
                response = await respond(visit)
            except Exception as error:
                response = _error_page(visit, error)
            return _protected(response)

        router.add_api_route(path, endpoint, methods=list(methods), name=show.__name__)
        return show

    return register


def form_page(path: str, permission: Permission | None, max_bytes: int = _MAX_FORM_BYTES) -> Callable[[PageT], PageT]:
    return page(path, permission, methods=("GET", "POST"), max_bytes=max_bytes)


def _protected(response: Response) -> Response:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    return response


def _to_login(visit: Visit) -> Response:
    if visit.is_submission:
        return visit.redirect("/login", "expired")
    url = visit.request.url
    wanted = url.path + (f"?{url.query}" if url.query else "")
    return visit.redirect("/login" if wanted == "/" else f"/login?next={quote(wanted, safe='')}")


async def _read_form(visit: Visit, max_bytes: int) -> None:
    request = ReadRequest(visit.request, await read_body(visit.request, max_bytes))
    async with request.form(max_files=MAX_FILES, max_fields=_MAX_FIELDS, max_part_size=max_bytes) as data:
        visit.form = Form({name: value.replace("\r\n", "\n") for name, value in data.items() if isinstance(value, str)})
        files = [file for file in data.getlist("file") if isinstance(file, UploadFile)]
        visit.uploads = [File(file.filename, await file.read()) for file in files if file.filename]


def _check_origin(visit: Visit, secret: str | None) -> None:
    sent = visit.form["csrf"].encode(errors="replace")
    is_ours = secret and hmac.compare_digest(sent, csrf_token(secret).encode())
    if not is_ours or visit.request.headers.get("sec-fetch-site") in ("cross-site", "same-site"):
        raise Forbidden(
            "bad_form", "That form is out of date, or came from another site. Go back, reload it and try again."
        )


def _error_page(visit: Visit, error: Exception) -> Response:
    match error:
        case Refusal():
            status, detail = status_of(error), error.detail
        case InvalidInput():
            status, detail = 422, " ".join(fault.detail for fault in error.faults)
        case HTTPException():
            status, detail = error.status_code, error.detail
        case DatabaseProblem():
            logger.error("%s", error)
            status, detail = 503, "The database is unavailable. Try again shortly."
        case _:
            logger.exception("A page failed.")
            status, detail = 500, str(error) if isinstance(error, DesignError) else "The server's log has the cause."
    return visit.render("error.html", status=status, code=status, detail=detail)


def not_found_page(request: Request) -> Response:
    return _protected(_error_page(Visit(request), HTTPException(404, "There is no such page.")))
