import sys
from typing import Annotated

import typer

from app.cli.common import AsJson, open_database, operator, print_json, print_table

commands = typer.Typer(help="Create, list and revoke API keys.", no_args_is_help=True)

RoleOption = Annotated[str, typer.Option(help="admin, statistician, edc, clinician or viewer.")]
TrialsOption = Annotated[list[str] | None, typer.Option("--trial", help="Limit it to this trial. Repeat for more.")]


@commands.command()
def create(
    name: Annotated[str, typer.Option(help="Who or what will hold the key.")],
    role: RoleOption,
    trials: TrialsOption = None,
    as_json: AsJson = False,
) -> None:
    """Print a new API key. It is stored hashed, and cannot be shown again."""
    from app.core.faults import parse
    from app.services.accounts.keys import NewKey, create_key

    new = parse(NewKey, {"name": name, "role": role, "trials": trials or None})
    with open_database(create=True) as database:
        key, secret = create_key(database, operator(), new)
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
def revoke(key: Annotated[str, typer.Argument(help="The key's id or name.")], as_json: AsJson = False) -> None:
    """Revoke a key. It stops working at once."""
    from app.services.accounts.keys import revoke_key
    from app.services.imports.redcap_connectors import list_links
    from app.services.webhooks.endpoints import webhooks_made_by

    with open_database() as database:
        revoked = revoke_key(database, operator(), key)
        warnings = [
            f"this key made the webhook {webhook.id}, which still sends. Delete it to stop it."
            for webhook in webhooks_made_by(database, operator(), revoked.actor)
            if webhook.enabled
        ]
        warnings += [
            f"this key connected {link.trial_id} to REDCap, which is still pulled. Disconnect it to stop that."
            for link in list_links(database, operator())
            if link.connected_by == revoked.actor
        ]
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    if as_json:
        print_json(revoked)
    else:
        print(f"Revoked {revoked.id} ({revoked.name}).")
