"""The API and the dashboard, as one application."""

from fastapi import FastAPI, Request, Response
from starlette.exceptions import HTTPException
from starlette.routing import Match
from starlette.staticfiles import StaticFiles

from app.api.application import create_api
from app.api.problems import answer_with_problem
from app.db.database import Database
from app.http.measurements import Measurements, OfOneProcess
from app.http.observation import Observed
from app.settings import Settings
from app.web.dashboard import add_dashboard
from app.web.routing import not_found_page

_METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS")


def _allowed(request: Request) -> str:
    """The router names only the methods of the first route with this path, and a folder of files names none."""
    if isinstance(request.scope.get("endpoint"), StaticFiles):
        return "GET, HEAD"
    about = {name: request.scope[name] for name in ("type", "path", "root_path", "headers")}
    return ", ".join(
        method
        for method in _METHODS
        if any(route.matches(about | {"method": method})[0] == Match.FULL for route in request.app.routes)
    )


async def _answer_http_error(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException) and error.status_code == 405:
        error.headers = {"Allow": _allowed(request)}
    is_browsing = "text/html" in request.headers.get("accept", "") and not request.url.path.startswith("/v1/")
    if is_browsing and isinstance(error, HTTPException) and error.status_code == 404:
        return not_found_page(request)
    return await answer_with_problem(request, error)


def create_app(database: Database, settings: Settings, measurements: Measurements | None = None) -> FastAPI:
    app = create_api()
    app.state.database, app.state.settings = database, settings
    app.state.measurements = measurements or OfOneProcess()
    add_dashboard(app)
    app.add_exception_handler(HTTPException, _answer_http_error)
    # Outside the error handling, where `add_middleware` cannot put it, so that a 500 has its id too.
    app.middleware_stack = Observed(app.build_middleware_stack(), app.state.measurements)
    return app
