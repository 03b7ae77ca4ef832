"""The HTTP server of one process."""

import signal
from typing import Protocol

import uvicorn
from fastapi import FastAPI

GRACE_SECONDS = 20


class _Stoppable(Protocol):
    should_exit: bool


def configured(app: FastAPI) -> uvicorn.Config:
    return uvicorn.Config(
        app, server_header=False, access_log=False, log_config=None, timeout_graceful_shutdown=GRACE_SECONDS
    )


def stop_on_signal(server: _Stoppable) -> None:
    """Uvicorn needs it for a signal before it has its own handlers, and for the one that it raises again at its end."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: setattr(server, "should_exit", True))
