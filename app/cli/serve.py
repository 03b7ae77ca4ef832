import shlex
import socket
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.backup import warn_of_an_unrestored_backup
from app.cli.common import fail, load_settings, operator
from app.cli.designs import warn_of_broken_plug_ins
from app.cli.migrate import check_designs, describe, print_reviews, reviews_due
from app.cli.secrets import secure_secrets
from app.logs import start_logging

if TYPE_CHECKING:
    from app.db.database import Database
    from app.settings import Settings


def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free one.")] = 8000,
    demo: Annotated[bool, typer.Option("--demo", help="Add example trials.")] = False,
    no_worker: Annotated[bool, typer.Option("--no-worker", help="Leave background work to `doseward worker`.")] = False,
    workers: Annotated[int, typer.Option(min=1, max=64, help="How many API processes share the port.")] = 1,
) -> None:
    """Serve the API and the dashboard, with a worker. An empty database gets its schema and its first admin."""
    from app.db.database import Database
    from app.db.schema import upgrade
    from app.services.trials.unverified import withhold_advice
    from app.worker.loop import working

    if workers > 1 and not hasattr(socket, "send_fds"):
        fail("This system cannot pass connections between processes, so --workers must be 1.", status=2)
    settings = load_settings()
    start_logging(settings.log_level)
    # Listen first: the admin's key is printed only once, so not by a server that then fails to start.
    with _listen(host, port) as listener, closing(Database(settings.database_url)) as database:
        # Several servers may share a PostgreSQL database, so upgrading one is the operator's call.
        done = upgrade(database, only_if_empty=database.sqlite_file is None)
        if done.before != done.after:
            print(describe(done))
            print_reviews(reviews_due(database))
        warn_of_broken_plug_ins()
        for missing in check_designs(database):
            withhold_advice(database, operator(), missing["trial_id"])
        warn_of_an_unrestored_backup(database)
        secure_secrets(database)
        with _ready(listener, database, settings, workers) as run:
            _welcome(database, _address(listener), demo)
            with nullcontext() if no_worker else working(database, settings):
                run()


@contextmanager
def _ready(
    listener: socket.socket, database: "Database", settings: "Settings", workers: int
) -> Iterator[Callable[[], None]]:
    """Gives the function that serves until a signal comes."""
    from app.serving.http_server import configured, stop_on_signal

    if workers == 1:
        import uvicorn

        from app.server import create_app

        server = uvicorn.Server(configured(create_app(database, settings)))
        stop_on_signal(server)
        yield lambda: server.run([listener])
        return

    from app.serving.supervisor import FailedToStart, Supervisor

    supervisor = Supervisor(listener, settings, workers)
    stop_on_signal(supervisor)
    try:
        supervisor.start()
        yield supervisor.run
    except FailedToStart as error:
        fail(str(error))
    finally:
        supervisor.stop()


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        fail(f"Cannot listen on {host} port {port}: {error.strerror}. Choose another with --host or --port.")
    # Accepted connections inherit this. Without it, an answer's body can wait 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _address(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _welcome(database: "Database", address: str, with_demo: bool) -> None:
    from app.services.accounts.first_admin import USERNAME, create_first_admin
    from app.services.demo import add_demo

    if credentials := create_first_admin(database, operator()):
        key, password = credentials
        print(f"The first admin's credentials, shown only now:\n  API key: {key}")
        if password:
            print(f"  Dashboard login: {USERNAME}, password {password}")
    if with_demo:
        demo = add_demo(database, operator())
        print("\nLog in to the demo as either of these. Only the clinician can sign.")
        for username, password in demo.passwords.items():
            print(f"  Dashboard login: {username}, password {password}")
        cohort = demo.next_cohort.model_dump_json(exclude_defaults=True)
        print(
            f"\nOr report the next cohort of a demo trial:\n\ncurl {address}/v1/trials/{demo.trial_id}/cohorts "
            f"-H 'Authorization: Bearer {demo.key}' -H 'Content-Type: application/json' -d {shlex.quote(cohort)}\n"
        )
    print(f"Doseward is serving on {address}; the API's page is {address}/docs")
    sys.stdout.flush()
