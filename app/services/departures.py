"""What a key or a user set up, which goes on working when they have lost their access, and stopping it."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Literal

from app.audit.account_states import receiver_of
from app.core.fields import Model
from app.db.database import Database
from app.services.access import Caller, Permission
from app.services.account_changes import read_reason
from app.services.accounts.keys import keys_made_by, revoke_key
from app.services.errors import Conflict, NotFound
from app.services.imports.redcap_connectors import list_links
from app.services.imports.redcap_tokens import stop_link
from app.services.simulations.jobs import cancel_simulation, unfinished_of
from app.services.webhooks.endpoints import switch_webhook, webhooks_made_by
from app.settings import Settings

Kind = Literal["key", "webhook", "redcap", "simulation"]
_EFFECTS: dict[Kind, str] = {
    "key": "Stopping revokes it for good. A system that reports outcomes with it can report no more.",
    "webhook": "Stopping disables it. Its receiver then hears of no decision until it is enabled again.",
    "redcap": "Stopping erases its token. The trial then shows that its sync is failing, and its dose may not "
    "rise, until a token is entered again or it is disconnected.",
    "simulation": "Stopping cancels it.",
}


class Leftover(Model):
    kind: Kind
    id: str
    description: str

    @property
    def effect(self) -> str:
        """Of stopping it."""
        return _EFFECTS[self.kind]


def leftovers_of(database: Database, caller: Caller, actor: str) -> list[Leftover]:
    """With what was set up by the keys that they made."""
    caller.require(Permission.ADMINISTER)
    found = list(_set_up_by(database, caller, actor, ""))
    for key in keys_made_by(database, caller, actor):
        if key.revoked_at is None:
            found.append(Leftover(kind="key", id=key.id, description=f"the key {key.id} ({key.name})"))
        found += _set_up_by(database, caller, key.actor, f", set up with the key {key.name}")
    return list({(each.kind, each.id): each for each in found}.values())


def _set_up_by(database: Database, caller: Caller, actor: str, how: str) -> Iterator[Leftover]:
    for webhook in webhooks_made_by(database, caller, actor):
        if webhook.enabled:
            description = f"the webhook {webhook.id} to {receiver_of(webhook.url)}{how}"
            yield Leftover(kind="webhook", id=webhook.id, description=description)
    for link in list_links(database, caller):
        if link.connected_by == actor and not link.is_stopped:
            yield Leftover(kind="redcap", id=link.trial_id, description=f"the REDCap link of {link.trial_id}{how}")
    for job in unfinished_of(database, caller, actor):
        yield Leftover(kind="simulation", id=job.id, description=f"the {job.status} simulation {job.id}{how}")


def stop_leftovers(
    database: Database,
    settings: Settings,
    caller: Caller,
    actor: str,
    chosen: Iterable[Leftover],
    reason: str | None = None,
) -> None:
    """Each in a transaction of its own. After an interruption, the rest are still listed."""
    caller.require(Permission.ADMINISTER)
    reason = read_reason(reason) or f"It was set up by {actor}, whose access has ended."
    # Keys first, so that none can start again what is stopped.
    for each in sorted(chosen, key=lambda each: each.kind != "key"):
        with suppress(NotFound):  # It has ended by other means since it was listed.
            if each.kind == "key":
                revoke_key(database, caller, each.id, reason)
            elif each.kind == "webhook":
                switch_webhook(database, settings, caller, each.id, False, reason)
            elif each.kind == "redcap":
                stop_link(database, caller, each.id)
            else:
                with suppress(Conflict):
                    cancel_simulation(database, caller, each.id)
