"""The API and the dashboard, as one application."""

from fastapi import FastAPI, Request, Response
from starlette.exceptions import HTTPException

from app.api.application import create_api
from app.api.problems import answer_with_problem
from app.db.database import Database
from app.http.measurements import Measurements, OfOneProcess
from app.http.observation import Observed
from app.settings import Settings
from app.web.dashboard import add_dashboard
from app.web.routing import not_found_page


async def _answer_http_error(request: Request, error: Exception) -> Response:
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
