"""What runs in a job's own process, where it can neither slow the API nor take the worker down with it."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from multiprocessing.connection import Connection
from typing import Literal

from app.logs import start_logging

Message = tuple[Literal["progress"], float] | tuple[Literal["succeeded", "failed", "interrupted"], str]


def exit_with_parent() -> None:
    """From now on, this process ends as soon as the one that started it does."""

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _limit_memory(megabytes: int) -> None:
    """An allocation past the limit raises MemoryError. Only Linux counts large arrays toward it."""
    if sys.platform == "linux":
        import resource

        allowed, ceiling = resource.getrlimit(resource.RLIMIT_DATA)
        if allowed == resource.RLIM_INFINITY or megabytes * 2**20 < allowed:
            resource.setrlimit(resource.RLIMIT_DATA, (megabytes * 2**20, ceiling))


def compute(study_json: str, dask_scheduler: str | None, megabytes: int, pipe: "Connection[Message, None]") -> None:
    # Ctrl-C reaches the whole process group, and it is for the worker to hand the job back.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    exit_with_parent()
    if hasattr(os, "nice"):
        os.nice(10)  # Live decisions come first.
    start_logging("warning")

    from app.simulation.cluster import ClusterUnavailable, executor
    from app.simulation.runner import run_study
    from app.simulation.study import Study
    from app.simulation.tasks import SimulationFailed

    _limit_memory(megabytes)
    try:
        with executor(dask_scheduler) as execute:
            results = run_study(
                Study.model_validate_json(study_json), execute, lambda share: pipe.send(("progress", share))
            )
        pipe.send(("succeeded", results.model_dump_json()))
    except ClusterUnavailable as error:
        pipe.send(("interrupted", str(error)))
    except SimulationFailed as error:
        pipe.send(("failed", str(error)))
    except MemoryError as error:
        error.__traceback__ = None  # Its frames hold the memory, and sending needs a little.
        advice = "Ask for fewer scenarios, designs or patients, or set method to monte_carlo."
        pipe.send(("failed", f"It needed more than this server's limit of {megabytes:,} MB of memory. {advice}"))
    except Exception as error:
        logging.getLogger(__name__).exception("A simulation failed.")
        pipe.send(("failed", f"{type(error).__name__}: {error!s:.1000}"))
