"""Puts the API together."""

from functools import cache

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from app import __version__
from app.api.openapi import build_document
from app.api.problems import answer_errors_with_problems
from app.api.rate_limit import RateLimit
from app.api.routes import (
    appendices,
    audit,
    cohorts,
    decisions,
    designs,
    health,
    imports,
    metrics,
    redcap,
    reports,
    simulations,
    subjects,
    trials,
    webhooks,
)
from app.api.turnstile import Turnstile
from app.http.lanes import Lanes

_DESCRIPTION = (
    "Recommends the next dose in a live phase I trial. Register a trial, then post each patient or cohort: "
    "the answer is the decision. Doseward advises a safety committee and does not replace it."
)


def create_api() -> FastAPI:
    app = FastAPIOffline(
        title="Doseward",
        version=__version__,
        description=_DESCRIPTION,
        redoc_url=None,
        # The validator's badge would be fetched from the internet.
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
    )
    answer_errors_with_problems(app)
    app.state.rate_limit, app.state.turnstile, app.state.lanes = RateLimit(), Turnstile(), Lanes()
    for module in (
        trials,
        subjects,
        cohorts,
        decisions,
        audit,
        reports,
        appendices,
        imports,
        redcap,
        simulations,
        webhooks,
        designs,
    ):
        app.include_router(module.router)
    app.include_router(health.router)
    app.include_router(metrics.router)
    app.include_router(redcap.hooks)
    app.openapi = cache(lambda: build_document(app))  # type: ignore[method-assign]
    return app
