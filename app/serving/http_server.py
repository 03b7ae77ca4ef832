"""The HTTP server of one process."""

import gc
import signal
import sys
from typing import Protocol

import uvicorn
from fastapi import FastAPI

GRACE_SECONDS = 20
# A write gives the interpreter up dozens of times. Beside a long computation, it waits this long to get it back.
_SWITCH_SECONDS = 0.0002


class _Stoppable(Protocol):
    should_exit: bool


def configured(app: FastAPI) -> uvicorn.Config:
    sys.setswitchinterval(_SWITCH_SECONDS)
    gc.freeze()  # Or each full collection would stop every request to go through the libraries.
    return uvicorn.Config(
        app, server_header=False, access_log=False, log_config=None, timeout_graceful_shutdown=GRACE_SECONDS
    )


def stop_on_signal(server: _Stoppable) -> None:
    """Uvicorn needs it for a signal before it has its own handlers, and for the one that it raises again at its end."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: setattr(server, "should_exit", True))
