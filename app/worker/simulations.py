"""Takes simulation jobs from the queue, and watches over their processes."""

import logging
import multiprocessing
import threading
import time
from collections.abc import Callable
from datetime import timedelta
from multiprocessing.connection import Connection

from app.core.cost import in_words
from app.db.database import Database, DatabaseUnavailable
from app.services.simulations.queue import Job, claim_job
from app.settings import Settings
from app.worker.computation import Message, compute

_TICK_SECONDS = 0.5
# A job is admitted on an estimate, so it may run for this many times the limit.
_OVERRUN = 2

logger = logging.getLogger(__name__)


def run_next_simulation(database: Database, settings: Settings, stopping: threading.Event) -> bool:
    """Whether there was one."""
    job = claim_job(database, timedelta(seconds=settings.job_lease_seconds))
    if job is None:
        return False
    logger.info("Simulation %s started, attempt %d.", job.id, job.attempt)
    # Spawned, because a fork would inherit other threads' locks and the open database.
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    arguments = job.study, settings.dask_scheduler, settings.simulation_memory_mb, theirs
    process = context.Process(target=compute, args=arguments, daemon=True)
    process.start()
    theirs.close()
    try:
        logger.info(
            "Simulation %s %s.", job.id, _watch(job, ours, stopping, _OVERRUN * settings.simulation_hours * 3600)
        )
    finally:
        process.kill()
        process.join()
        ours.close()
    return True


def _watch(job: Job, pipe: "Connection[None, Message]", stopping: threading.Event, seconds: float) -> str:
    progress, renewed, deadline = 0.0, time.monotonic(), time.monotonic() + seconds
    while not stopping.is_set():
        if pipe.poll(_TICK_SECONDS):
            try:
                message = pipe.recv()
            except (EOFError, OSError):
                if stopping.wait(_TICK_SECONDS):  # A service manager signals every process at once.
                    break
                message = ("interrupted", "Its process was killed, perhaps for want of memory.")
            if message[0] != "progress":
                endings: dict[str, Callable[[str], None]] = {
                    "succeeded": job.succeed,
                    "failed": job.fail,
                    "interrupted": job.retry,
                }
                endings[message[0]](message[1])
                return message[0]
            progress = message[1]
        if time.monotonic() > deadline:
            job.fail(
                f"It was stopped after {in_words(seconds)}, the longest that this server allows, with {progress:.0%} "
                "done. Ask for fewer trials, scenarios or designs, or use the command `doseward simulate`."
            )
            return "ran out of time"
        if time.monotonic() - renewed >= _TICK_SECONDS:
            renewed = time.monotonic()
            try:
                if not job.renew(progress):
                    return "was cancelled or taken over"
            except DatabaseUnavailable as error:
                logger.warning("%s", error)  # The work so far is still good if the database returns in time.
    job.release()
    return "was handed back"
