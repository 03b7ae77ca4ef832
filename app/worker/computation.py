"""What runs in a job's own process, where it can neither slow the API nor take the worker down with it."""

import logging
import multiprocessing
import os
import signal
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


def compute(study_json: str, dask_scheduler: str | None, pipe: "Connection[Message, None]") -> None:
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
    except Exception as error:
        logging.getLogger(__name__).exception("A simulation failed.")
        pipe.send(("failed", f"{type(error).__name__}: {error!s:.1000}"))
