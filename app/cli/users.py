import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.accounts import ReasonOption, RoleOption, StopOption, TrialsOption, offer_to_stop, warn_of_unregistered
from app.cli.common import AsJson, fail, open_database, operator, print_json, print_table

if TYPE_CHECKING:
    from app.db.database import Database

commands = typer.Typer(help="Manage the named users, who sign decisions.", no_args_is_help=True)

Username = Annotated[str, typer.Argument(help="The user's login name.")]
FromStdin = Annotated[bool, typer.Option("--password-stdin", help="Read the password from standard input.")]


def _password(from_stdin: bool) -> tuple[str, bool]:
    """The password, and whether it was generated. Never an argument, which other users could see."""
    from app.services.hashing import new_password

    if from_stdin:
        return sys.stdin.readline().rstrip("\r\n"), False
    if sys.stdin.isatty():
        return typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True), False
    return new_password(), True


@contextmanager
def _minding_the_last_admin() -> Iterator["Database"]:
    """Unlike a page, a command may remove the last admin, as another command can undo that."""
    from app.services.accounts.users import list_users

    with open_database() as database:
        had_one = any(user.manages_accounts for user in list_users(database, operator()))
        yield database
        if had_one and not any(user.manages_accounts for user in list_users(database, operator())):
            print("Warning: no enabled admin sees every trial now, so only commands can manage users.", file=sys.stderr)


@commands.command()
def create(
    name: Annotated[str, typer.Option(help="The login name.")],
    role: RoleOption,
    full_name: Annotated[str | None, typer.Option(help="The name in signatures. Default: the login name.")] = None,
    trials: TrialsOption = None,
    from_stdin: FromStdin = False,
    reason: ReasonOption = None,
) -> None:
    """Add a user. A terminal is asked for the password; with none, a new password is printed."""
    from app.core.faults import parse
    from app.services.accounts.users import NewUser, create_user

    new = parse(NewUser, {"username": name, "full_name": full_name or name, "role": role, "trials": trials or None})
    password, generated = _password(from_stdin)
    with open_database(create=True) as database:
        create_user(database, operator(), new, password, reason)
        warn_of_unregistered(database, new.trials)
    print(password if generated else f"Created {new.username}.")


@commands.command("list")
def list_all(as_json: AsJson = False) -> None:
    """List the users."""
    from app.services.accounts.users import list_users

    with open_database() as database:
        users = list_users(database, operator())
    if as_json:
        print_json(users)
        return
    print_table(
        ("Name", "Full name", "Role", "Trials", "Disabled"),
        (
            (u.username, u.full_name, u.role, ", ".join(u.trials or ["all"]), u.disabled_at and u.disabled_at.date())
            for u in users
        ),
    )


@commands.command()
def update(
    name: Username,
    role: Annotated[str | None, typer.Option(help="The new role.")] = None,
    full_name: Annotated[str | None, typer.Option(help="The new name in signatures.")] = None,
    trials: TrialsOption = None,
    all_trials: Annotated[bool, typer.Option("--all-trials", help="Lift the limit to named trials.")] = False,
    reason: ReasonOption = None,
) -> None:
    """Change a user's role, full name or trials."""
    from app.services.accounts.users import update_user

    given = {"role": role, "full_name": full_name, "trials": trials or None}
    changes = {field: value for field, value in given.items() if value is not None}
    if (all_trials and trials) or not (all_trials or changes):
        fail("Give --role, --full-name, and one of --trial and --all-trials, as needed.", status=2)
    with _minding_the_last_admin() as database:
        update_user(database, operator(), name, changes | {"trials": None} if all_trials else changes, reason)
        warn_of_unregistered(database, trials)
    print(f"Updated {name}.")


@commands.command()
def password(name: Username, from_stdin: FromStdin = False, reason: ReasonOption = None) -> None:
    """Set a user's password, and end any lock-out."""
    from app.services.accounts.users import set_password

    secret, generated = _password(from_stdin)
    with open_database() as database:
        set_password(database, operator(), name, secret, reason)
    print(secret if generated else f"Set the password of {name}.")


@commands.command()
def disable(name: Username, stop: StopOption = None, reason: ReasonOption = None) -> None:
    """Stop a user from logging in and signing, and list what they set up. Their signatures stand."""
    from app.services.accounts.users import get_user, set_disabled

    with _minding_the_last_admin() as database:
        set_disabled(database, operator(), name, True, reason)
        print(f"Disabled {name}.", flush=True)
        offer_to_stop(database, get_user(database, operator(), name).caller.actor, stop, reason)


@commands.command()
def enable(name: Username, reason: ReasonOption = None) -> None:
    """Let a disabled user back in."""
    from app.services.accounts.users import set_disabled

    with open_database() as database:
        set_disabled(database, operator(), name, False, reason)
    print(f"Enabled {name}.")
