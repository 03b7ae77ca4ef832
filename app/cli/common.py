"""What the commands share: the database, the caller, output and errors."""

import getpass
import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

if TYPE_CHECKING:
    from app.db.database import Database
    from app.services.access import Caller
    from app.settings import Settings

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def fail(message: str, status: int = 1) -> NoReturn:
    print(f"Error: {message}", file=sys.stderr)
    raise SystemExit(status)


def warn(message: str) -> None:
    print(f"Warning: {message}", file=sys.stderr)


@contextmanager
def exit_on_refusal() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        from app.core.faults import InvalidInput
        from app.db.database import DatabaseProblem
        from app.services.errors import Refusal

        if isinstance(error, InvalidInput):
            fail("\n       ".join(str(fault).removeprefix("/") for fault in error.faults), status=2)
        if isinstance(error, Refusal | DatabaseProblem):
            fail(str(error))
        raise


def load_settings() -> "Settings":
    from pydantic import ValidationError

    from app.settings import Settings

    try:
        return Settings()
    except ValidationError as error:
        fail(" ".join(f"DOSEWARD_{str(each['loc'][0]).upper()}: {each['msg']}." for each in error.errors()), status=2)


@contextmanager
def open_database(*, create: bool = False) -> Iterator["Database"]:
    """The configured database, with a current schema. With `create`, an empty one is given its schema."""
    from app.db.database import Database
    from app.db.schema import require_current, upgrade

    with closing(Database(load_settings().database_url)) as database:
        if create:
            upgrade(database, only_if_empty=True)
        else:
            require_current(database)
        yield database


def operator() -> "Caller":
    """Whoever can run commands against the database has every right, under their login on this machine."""
    from app.services.access import Caller

    try:
        login = getpass.getuser()
    except (KeyError, OSError):
        login = "unknown"
    return Caller(f"cli:{login}", "admin")


def read_file(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        fail(f"Cannot read {path}: {error.strerror}.")


def print_json(value: object) -> None:
    from pydantic_core import to_jsonable_python

    print(json.dumps(to_jsonable_python(value), indent=2))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(*header, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in rows:
        # Text, so that brackets in a user's words are not read as markup.
        table.add_row(*(Text("" if cell is None else str(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 200).print(table)
