"""Runs each kind of background work in a thread of its own, so that a long job holds up nothing else."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from app.db.database import Database, DatabaseProblem
from app.services.imports.redcap_pulls import run_due_pull
from app.settings import Settings
from app.worker.simulations import run_next_simulation
from app.worker.webhooks import deliver_next_webhook

Duty = Callable[[Database, Settings, threading.Event], bool]
"""Does one piece of work, and says whether there was any."""

_DUTIES: tuple[Duty, ...] = (
    run_next_simulation,
    deliver_next_webhook,
    lambda database, settings, _stopping: run_due_pull(database, settings),
)
_IDLE_SECONDS = 0.25
_AFTER_ERROR_SECONDS = 2.0

logger = logging.getLogger(__name__)


def _repeat(duty: Duty, database: Database, settings: Settings, stopping: threading.Event) -> None:
    while not stopping.is_set():
        try:
            pause = 0 if duty(database, settings, stopping) else _IDLE_SECONDS
        except DatabaseProblem as error:
            logger.warning("%s", error)
            pause = _AFTER_ERROR_SECONDS
        except Exception:
            logger.exception("Background work failed.")
            pause = _AFTER_ERROR_SECONDS
        stopping.wait(pause)


@contextmanager
def working(database: Database, settings: Settings) -> Iterator[None]:
    """Works until the block ends; then a running job is handed back to the queue."""
    stopping = threading.Event()
    threads = [threading.Thread(target=_repeat, args=(duty, database, settings, stopping)) for duty in _DUTIES]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stopping.set()
        for thread in threads:
            thread.join()
