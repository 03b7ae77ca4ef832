"""What the commands for keys and for users share."""

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.common import load_settings, operator, warn

if TYPE_CHECKING:
    from app.db.database import Database
    from app.services.departures import Leftover

RoleOption = Annotated[str, typer.Option(help="admin, statistician, edc, clinician or viewer.")]
TrialsOption = Annotated[list[str] | None, typer.Option("--trial", help="Limit it to this trial. Repeat for more.")]
ReasonOption = Annotated[str | None, typer.Option(help="Why, for the accounts log.")]
StopOption = Annotated[
    bool | None,
    typer.Option("--stop/--no-stop", help="Stop what it set up, or leave that running. Default: a terminal is asked."),
]


def warn_of_unregistered(database: "Database", trials: Sequence[str] | None) -> None:
    from app.services.reports.trial_names import trial_ids

    if unknown := sorted(set(trials or ()) - set(trial_ids(database, operator()))):
        warn(f"no trial is registered as {', '.join(unknown)}. Unless it is yet to come, check the spelling and case.")


def offer_to_stop(
    database: "Database", actor: str, stop: bool | None, reason: str | None
) -> tuple[list["Leftover"], list["Leftover"]]:
    """What was stopped, and what goes on. It writes to standard error only, which no script parses."""
    from app.services.departures import leftovers_of, stop_leftovers

    found = leftovers_of(database, operator(), actor)
    if stop is None and all(stream.isatty() for stream in (sys.stdin, sys.stdout, sys.stderr)):
        chosen = [each for each in found if typer.confirm(f"Also stop {each.description}? {each.effect}", err=True)]
    else:
        chosen = found if stop else []
    stop_leftovers(database, load_settings(), operator(), actor, chosen, reason)
    for each in chosen:
        print(f"Stopped {each.description}. {each.effect}", file=sys.stderr)
    left = [each for each in found if each not in chosen]
    for each in left:
        warn(f"{each.description} goes on working.")
    if left:
        print("To stop all of these, repeat the command with --stop. The admin pages let you choose.", file=sys.stderr)
    return chosen, left
