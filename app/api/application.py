"""Puts the API together."""

from functools import cache

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from app import __version__
from app.api.openapi import build_document
from app.api.problems import answer_errors_with_problems
from app.api.routes import audit, cohorts, decisions, designs, health, simulations, trials
from app.db.database import Database

_DESCRIPTION = (
    "Recommends the next dose in a live phase I trial. Register a trial, then post each cohort's outcomes: "
    "the answer is the decision. Doseward advises a safety committee and does not replace it."
)


def create_app(database: Database) -> FastAPI:
    app = FastAPIOffline(
        title="Doseward",
        version=__version__,
        description=_DESCRIPTION,
        redoc_url=None,
        # The validator's badge would be fetched from the internet.
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.database = database
    answer_errors_with_problems(app)
    for module in (trials, cohorts, decisions, audit, simulations, designs, health):
        app.include_router(module.router)
    app.openapi = cache(lambda: build_document(app))  # type: ignore[method-assign]
    return app
