"""The `doseward` command. Each command imports what it needs when it runs, so that all start quickly."""

import os
from typing import Annotated

import typer

from app import __version__
from app.cli import (
    backup,
    check,
    designs,
    keys,
    migrate,
    protect,
    rebuild,
    recommend,
    restore,
    secrets,
    serve,
    simulate,
    users,
    verify,
    worker,
)
from app.cli.common import exit_on_refusal

commands = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
commands.command()(serve.serve)
commands.command()(worker.worker)
commands.command()(migrate.migrate)
commands.command()(recommend.recommend)
commands.command()(check.check)
commands.command()(simulate.simulate)
commands.command()(verify.verify)
commands.command()(protect.protect)
commands.command()(rebuild.rebuild)
commands.command()(backup.backup)
commands.command()(restore.restore)
commands.add_typer(keys.commands, name="keys")
commands.add_typer(users.commands, name="users")
commands.add_typer(secrets.commands, name="secrets")
commands.add_typer(designs.commands, name="designs")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"doseward {__version__}")
        raise typer.Exit


@commands.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Dose recommendations for live phase I trials. Settings are DOSEWARD_* environment variables."""


def main() -> None:
    # Our matrices are small: more threads would only take the other cores from live decisions.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with exit_on_refusal():
        commands(prog_name="doseward")
