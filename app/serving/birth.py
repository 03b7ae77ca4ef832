"""Where an API process begins. It imports little, so that it is tied to its parent before the slow imports."""

import signal
from typing import Any

from app.worker.computation import exit_with_parent


def begin(*arguments: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole process group.
    exit_with_parent()

    from app.serving.child import serve_connections

    serve_connections(*arguments)
