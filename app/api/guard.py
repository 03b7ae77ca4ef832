"""What every /v1 request passes before its endpoint: a key within its rate, known parameters and a sound body."""

from collections.abc import Callable, Coroutine, Iterator
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.dependencies.models import Dependant
from fastapi.routing import APIRoute

from app.api.turnstile import in_its_lane
from app.core.faults import Fault, refuse
from app.http.bodies import with_json_read
from app.services.access import Caller
from app.services.accounts.key_leases import authenticate_and_lease, leased_caller
from app.services.errors import NotAuthenticated


async def identify(request: Request) -> Caller:
    scheme, _, secret = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not secret.strip():
        raise NotAuthenticated("missing_key", "Send an API key in the header `Authorization: Bearer KEY`.")
    database = request.app.state.database
    if caller := leased_caller(database, secret.strip()):
        return caller
    if database.sqlite_file:  # Its readers wait for no writer, so this is quicker than the hop to a thread.
        return authenticate_and_lease(database, secret.strip())
    return await run_in_threadpool(authenticate_and_lease, database, secret.strip())


def _query_names(dependant: Dependant) -> Iterator[str]:
    yield from (parameter.alias for parameter in dependant.query_params)
    for dependency in dependant.dependencies:
        yield from _query_names(dependency)


def _query_faults(request: Request, known: list[str]) -> Iterator[Fault]:
    for name in request.query_params:
        if name not in known:
            yield Fault((name,), f"Unknown query parameter. This route takes: {', '.join(known) or 'none'}.")
        elif len(request.query_params.getlist(name)) > 1:
            yield Fault((name,), "This query parameter is given twice.")


class GuardedRoute(APIRoute):
    """FastAPI reads the body before it runs dependencies, so the key is checked here, ahead of both."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = in_its_lane(super().get_route_handler())
        known = list(_query_names(self.dependant))

        async def guarded(request: Request) -> Response:
            caller = request.state.caller = await identify(request)
            request.app.state.rate_limit.admit(caller.actor, request.app.state.settings.rate_limit_per_minute)
            refuse(_query_faults(request, known))
            return await handle(await with_json_read(request) if self.body_field else request)

        async def in_turn(request: Request) -> Response:
            async with request.app.state.turnstile.turn():
                return await guarded(request)

        return in_turn


def v1_router(tag: str) -> APIRouter:
    return APIRouter(prefix="/v1", tags=[tag], route_class=GuardedRoute)
