"""Gives each kind of request its own few threads, so that no kind can use up another's.

A request that waits for a place holds no thread and no connection.
"""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, ExitStack, asynccontextmanager
from dataclasses import dataclass
from weakref import WeakValueDictionary

from anyio.to_thread import current_default_thread_limiter
from fastapi import Request

from app.db.database import stands_aside
from app.services.errors import TooManyRequests

_WAIT_SECONDS = 30.0
_RETRY_SECONDS = 5


@dataclass(frozen=True, eq=False)
class Lane:
    what: str
    at_once: int
    for_one_trial: int
    """Writers of a trial take turns, so more of them would only keep other trials out."""


# These two have a pool of ten connections to themselves, and leave one for looking up keys and sessions.
CHANGES = Lane("changes to trials", 6, 2)
SIGNATURES = Lane("signatures", 3, 2)
# The rest share another ten, which reads, documents and pages cannot fill.
READS = Lane("reads", 4, 3)
IMPORTS = Lane("imports", 3, 2)
PULLS = Lane("pulls from REDCap", 16, 2)
TRIGGERS = Lane("triggers from REDCap", 2, 2)
PROTOCOLS = Lane("protocols to check", 2, 2)
DOCUMENTS = Lane("documents, tables and verifications", 2, 2)
# One, so that a flood of logins leaves signatures the other of the two places for hashing.
PASSWORDS = Lane("passwords to check", 1, 1)
OTHERS = Lane("pages and other requests", 3, 2)

# By the name of the route's or page's function. What is not named can never take a place from a change.
SUBMITTED = {
    CHANGES: """report_cohort revise_cohort void_cohort close_cohort put_subject remove_subject confirm_follow_up
        review_decision withdraw_amendment enter_cohort correct_cohort close_open_cohort enrol_patient update_patient
        confirm_pending review withdraw settle settle_doubt""",
    SIGNATURES: "sign_decision sign",
    IMPORTS: "import_listing upload_listing",
    PULLS: "pull_redcap show_link",
    TRIGGERS: "trigger_redcap_pull",
    PROTOCOLS: "register_trial amend_trial check_protocol register amend",
    DOCUMENTS: "write_draft_appendix",
    PASSWORDS: "log_in change_password add_user reset_password",
}
FETCHED = {
    DOCUMENTS: """get_report get_appendix get_decision_table get_pathways verify_trial_log verify_account_log
        export_trial_log export_account_log get_simulation_results show_audit_trail show_accounts_log show_protocol
        show_trial_chart show_simulation_chart show_search_chart download_report download_appendix
        download_appendix_for_word download_audit_pdf download_audit_csv download_audit_log download_accounts_pdf
        download_accounts_csv download_accounts_log""",
}
_ALL = (*SUBMITTED, READS, OTHERS)
_NAMED = {
    (is_fetched, name): lane
    for is_fetched, table in ((False, SUBMITTED), (True, FETCHED))
    for lane, names in table.items()
    for name in names.split()
}
# Beyond the lanes' own, for the short steps before a lane, and for static files.
_THREADS = sum(lane.at_once for lane in _ALL) + 20


def lane_of(request: Request) -> Lane:
    is_fetched, route = request.method == "GET", request.scope["route"]
    return _NAMED.get((is_fetched, route.name), READS if is_fetched and route.path.startswith("/v1/") else OTHERS)


class Lanes:
    """One process's. It is used on the event loop alone."""

    def __init__(self, wait_seconds: float = _WAIT_SECONDS) -> None:
        self._wait_seconds = wait_seconds
        self._places = {lane: asyncio.Semaphore(lane.at_once) for lane in _ALL}
        self._trials_places: WeakValueDictionary[tuple[Lane, str], asyncio.Semaphore] = WeakValueDictionary()
        self._has_threads = False

    @asynccontextmanager
    async def place(self, lane: Lane, trial_id: str | None, on_waiting: Callable[[], None]) -> AsyncIterator[None]:
        if not self._has_threads:
            current_default_thread_limiter().total_tokens, self._has_threads = _THREADS, True
        needed = [self._places[lane]]
        if trial_id is not None:
            needed.insert(0, self._trials_places.setdefault((lane, trial_id), asyncio.Semaphore(lane.for_one_trial)))
        deadline = asyncio.get_running_loop().time() + self._wait_seconds
        with ExitStack() as held:
            for places in needed:
                if places.locked():
                    on_waiting()
                    await _wait_for(places, lane, deadline)
                else:
                    await places.acquire()
                held.callback(places.release)
            held.callback(stands_aside.reset, stands_aside.set(lane not in (CHANGES, SIGNATURES)))
            yield


async def _wait_for(places: asyncio.Semaphore, lane: Lane, deadline: float) -> None:
    try:
        async with asyncio.timeout_at(deadline):
            await places.acquire()
    except TimeoutError:
        detail = f"The server has too many {lane.what} in hand, and did not start this one. Try again shortly."
        raise TooManyRequests("server_busy", detail, _RETRY_SECONDS) from None


def place_for(request: Request, on_waiting: Callable[[], None] = lambda: None) -> AbstractAsyncContextManager[None]:
    """Take it once the body is read, or a slow sender would keep it."""
    lanes: Lanes = request.app.state.lanes
    return lanes.place(lane_of(request), request.path_params.get("trial_id"), on_waiting)
