from typing import Annotated

import typer

from app.cli.accounts import ReasonOption, RoleOption, StopOption, TrialsOption, offer_to_stop, warn_of_unregistered
from app.cli.common import AsJson, open_database, operator, print_json, print_table

commands = typer.Typer(help="Create, list and revoke API keys.", no_args_is_help=True)


@commands.command()
def create(
    name: Annotated[str, typer.Option(help="Who or what will hold the key.")],
    role: RoleOption,
    trials: TrialsOption = None,
    reason: ReasonOption = None,
    as_json: AsJson = False,
) -> None:
    """Print a new API key. It is stored hashed, and cannot be shown again."""
    from app.core.faults import parse
    from app.services.accounts.keys import NewKey, create_key

    new = parse(NewKey, {"name": name, "role": role, "trials": trials or None})
    with open_database(create=True) as database:
        key, secret = create_key(database, operator(), new, reason=reason)
        warn_of_unregistered(database, key.trials)
    if as_json:
        print_json({**dict(key), "key": secret})
    else:
        print(secret)


@commands.command("list")
def list_all(as_json: AsJson = False) -> None:
    """List the keys, without their secrets."""
    from app.services.accounts.keys import list_keys

    with open_database() as database:
        keys = list_keys(database, operator())
    if as_json:
        print_json(keys)
        return
    print_table(
        ("Id", "Name", "Role", "Trials", "Created", "Revoked"),
        (
            (
                k.id,
                k.name,
                k.role,
                ", ".join(k.trials or ["all"]),
                k.created_at.date(),
                k.revoked_at and k.revoked_at.date(),
            )
            for k in keys
        ),
    )


@commands.command()
def revoke(
    key: Annotated[str, typer.Argument(help="The key's id or name.")],
    stop: StopOption = None,
    reason: ReasonOption = None,
    as_json: AsJson = False,
) -> None:
    """Revoke a key, at once, and list the webhooks, REDCap links and simulations that it set up."""
    from app.services.accounts.keys import find_revoked_key, revoke_key

    with open_database() as database:
        revoked = find_revoked_key(database, operator(), key) if stop else None
        revoked = revoked or revoke_key(database, operator(), key, reason)
        if not as_json:
            print(f"Revoked {revoked.id} ({revoked.name}).", flush=True)
        stopped, left = offer_to_stop(database, revoked.actor, bool(stop) if as_json else stop, reason)
    if as_json:
        print_json({**dict(revoked), "stopped": stopped, "still_working": left})
