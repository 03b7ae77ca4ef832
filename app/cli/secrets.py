import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.common import AsJson, fail, load_settings, open_database, operator, print_json, print_table, warn

if TYPE_CHECKING:
    from app.db.database import Database

commands = typer.Typer(help="Encrypt the stored REDCap tokens and webhook secrets.", no_args_is_help=True)

logger = logging.getLogger(__name__)

_OLD_COPIES = "Backups and pre-upgrade copies that were made before now still hold them as they were."


def secure_secrets(database: "Database", *, to_log: bool = True) -> None:
    """For a process that is starting: encrypts what a key now can, and says what is amiss."""
    from app.services.stored_secrets import secure_at_start

    encrypted, warnings = secure_at_start(database, load_settings(), operator())
    if encrypted:
        warnings.insert(0, f"Stored secrets were encrypted just now ({encrypted}). {_OLD_COPIES} Keep the key safe.")
    for warning in warnings:
        # As an error, so that no log level hides it.
        (logger.error if to_log else warn)(warning)


@commands.command()
def status(as_json: AsJson = False) -> None:
    """List the stored secrets and their keys. Exit status 1 unless all are encrypted and can be read."""
    from app.services.stored_secrets import survey

    with open_database() as database:
        found = survey(database, load_settings(), operator())
    warnings = list(found.warnings())
    if as_json:
        print_json(found)
    else:
        older = f" Older keys: {', '.join(found.key_ids[:-1])}." if found.key_ids[1:] else ""
        print(f"The key is {found.key_id}.{older}" if found.key_id else "There is no key.")
        rows = [(s.kind, s.name, s.key_id or "UNENCRYPTED", "NO" if s.error else "yes") for s in found.secrets]
        if rows:
            print_table(("Kind", "Of", "Key", "Readable"), rows)
        else:
            print("No secret is stored.")
    sys.stdout.flush()
    for warning in warnings:
        warn(warning)
    raise typer.Exit(1 if warnings else 0)


@commands.command("create-key")
def create_key(file: Annotated[Path, typer.Argument(help="Where to put it: apart from the backups.")]) -> None:
    """Make a key file that only you can read. It never replaces one."""
    from app.services.encryption import create_key_file

    try:
        create_key_file(file)
    except OSError as error:
        fail(f"Cannot create {file}: {error.strerror}.")
    print(f"Made the secret key {file}, for DOSEWARD_SECRET_KEY_FILE. Keep a copy, apart from the database's backups.")


def _conclude(database: "Database", count: int) -> None:
    from app.core.wording import counted
    from app.db.remnants import erase_remnants
    from app.services.stored_secrets import REMNANTS, survey

    found = survey(database, load_settings(), operator())
    print(f"Encrypted {counted(count, 'secret')} with the key {found.key_id}.{f' {_OLD_COPIES}' if count else ''}")
    if warnings := [*found.warnings(), *([] if erase_remnants(database) else [REMNANTS])]:
        for warning in warnings:
            warn(warning)
        raise typer.Exit(1)


@commands.command()
def encrypt() -> None:
    """Put every stored secret under the newest key. Safe to repeat, and while Doseward runs."""
    from app.services.stored_secrets import encrypt_all

    with open_database() as database:
        _conclude(database, encrypt_all(database, load_settings(), operator()))


@commands.command()
def rotate() -> None:
    """Add a new key to the key file, and put every secret under it. The old keys stay, for older backups."""
    from app.services import stored_secrets

    with open_database() as database:
        count = stored_secrets.rotate(database, load_settings(), operator())
        print("The key file has a new key. Renew your copy of it, and any on other machines.")
        _conclude(database, count)
