import signal
import threading

from app.cli.common import load_settings, open_database
from app.cli.designs import warn_of_broken_plug_ins
from app.cli.secrets import secure_secrets
from app.logs import start_logging


def worker() -> None:
    """Run background work alone. On PostgreSQL, several workers may run at once."""
    from app.worker.loop import working

    settings = load_settings()
    start_logging(settings.log_level)
    warn_of_broken_plug_ins()
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    with open_database(create=True) as database:
        secure_secrets(database)
        with working(database, settings):
            print(f"The worker is running on {database}", flush=True)
            stop.wait()
