"""Runs each kind of background work in a thread of its own, so that a long job holds up nothing else."""

import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

from app.db.database import Database, DatabaseProblem, stands_aside
from app.services.imports.redcap_pulls import run_due_pull
from app.settings import Settings
from app.worker.simulations import run_next_simulation
from app.worker.webhooks import deliver_next_webhook

Duty = Callable[[Database, Settings, threading.Event], bool]
"""Does one piece of work, and says whether there was any."""

_IDLE_SECONDS = 0.25
_AFTER_ERROR_SECONDS = 2.0
# A pull that is still running by then is waiting for REDCap, and the next starts beside it.
_PATIENCE_SECONDS = 0.25
_MAX_PULLS = 100

logger = logging.getLogger(__name__)


def _attempt(duty: Duty, database: Database, settings: Settings, stopping: threading.Event) -> float:
    """How long to pause before the next."""
    stands_aside.set(True)
    try:
        return 0 if duty(database, settings, stopping) else _IDLE_SECONDS
    except DatabaseProblem as error:
        logger.warning("%s", error)
    except Exception:
        logger.exception("Background work failed.")
    return _AFTER_ERROR_SECONDS


def _repeat(duty: Duty, database: Database, settings: Settings, stopping: threading.Event) -> None:
    while not stopping.is_set():
        stopping.wait(_attempt(duty, database, settings, stopping))


def _overlap(duty: Duty, database: Database, settings: Settings, stopping: threading.Event) -> None:
    places = threading.Semaphore(_MAX_PULLS)
    with ThreadPoolExecutor(_MAX_PULLS) as threads:
        while not stopping.is_set():
            if places.acquire(timeout=_IDLE_SECONDS):
                newest = threads.submit(_attempt, duty, database, settings, stopping)
                newest.add_done_callback(lambda _: places.release())
                with suppress(TimeoutError):
                    stopping.wait(newest.result(_PATIENCE_SECONDS))


_DUTIES: tuple[tuple[Callable[..., None], Duty], ...] = (
    (_repeat, run_next_simulation),
    (_repeat, deliver_next_webhook),
    (_overlap, lambda database, settings, _stopping: run_due_pull(database, settings)),
)


@contextmanager
def working(database: Database, settings: Settings) -> Iterator[None]:
    """Works until the block ends; then a running job is handed back to the queue."""
    stopping = threading.Event()
    threads = [threading.Thread(target=run, args=(duty, database, settings, stopping)) for run, duty in _DUTIES]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stopping.set()
        for thread in threads:
            thread.join()
