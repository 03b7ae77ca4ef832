"""Makes this process's writers of one trial take turns, before any of them holds a connection."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from weakref import WeakValueDictionary

from app.db.database import Database, DatabaseUnavailable

_guard = threading.Lock()
_locks: "WeakValueDictionary[tuple[Database, str], threading.Lock]" = WeakValueDictionary()


def too_busy(trial_id: str) -> DatabaseUnavailable:
    return DatabaseUnavailable(f"The trial {trial_id} is locked by another change.")


@contextmanager
def turn_at(database: Database, trial_id: str) -> Iterator[None]:
    with _guard:
        lock = _locks.setdefault((database, trial_id), threading.Lock())
    if not lock.acquire(timeout=database.lock_wait):
        raise too_busy(trial_id)
    try:
        yield
    finally:
        lock.release()
