"""Spreads a study's tasks over a Dask cluster."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from app.simulation.runner import Executor, in_this_process
from app.simulation.tasks import SimulationFailed, Task, run_task

_WAIT_SECONDS = 20
# Enough to keep a large cluster busy, without holding every answer at once.
_TASKS_IN_FLIGHT = 256


class ClusterUnavailable(Exception):
    """The same study may work later."""


@contextmanager
def executor(scheduler: str | None, wait_seconds: float = _WAIT_SECONDS) -> Iterator[Executor]:
    """With no scheduler's address, tasks run in this process."""
    if scheduler is None:
        yield in_this_process
        return
    try:
        from distributed import Client
    except ImportError:
        raise SimulationFailed(
            "DOSEWARD_DASK_SCHEDULER is set, but Doseward was installed without its dask extra."
        ) from None
    try:
        client = Client(scheduler, timeout=wait_seconds, set_as_default=False)
    except OSError as error:
        raise ClusterUnavailable("The Dask scheduler did not answer.") from error
    with client:
        yield lambda tasks: _answers(client, tasks, wait_seconds)


def _answers(client: Any, tasks: Sequence[Task], wait_seconds: float) -> Iterator[Any]:
    futures: deque[Any] = deque()
    for task in tasks:
        futures.append(client.submit(run_task, task, pure=False))
        if len(futures) >= _TASKS_IN_FLIGHT:
            yield _answer(client, futures.popleft(), wait_seconds)
    while futures:
        yield _answer(client, futures.popleft(), wait_seconds)


def _answer(client: Any, future: Any, wait_seconds: float) -> Any:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    try:
        while True:
            try:
                return future.result(timeout=wait_seconds)
            except TimeoutError:
                if not client.nthreads():
                    raise ClusterUnavailable("The Dask cluster has no workers.") from None
    except (CancelledError, KilledWorker, OSError) as error:
        raise ClusterUnavailable("The Dask cluster lost the work.") from error
