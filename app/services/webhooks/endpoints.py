"""Registering webhooks, and switching them on and off."""

import base64
import json
import logging
import re
import secrets
from datetime import datetime
from typing import Annotated, Any

from pydantic import AfterValidator, Field, SecretStr
from sqlalchemy import Connection, Row, func, select

from app.audit.account_states import receiver_of
from app.audit.accounts import account_state, log_account
from app.audit.store import read_events
from app.core.faults import invalid
from app.core.fields import Model, Reason, Switch
from app.db.columns import now
from app.db.database import Database
from app.db.tables import trials
from app.db.webhook_tables import webhooks
from app.services.access import Caller, Permission, TrialId
from app.services.account_changes import changing_accounts, read_reason
from app.services.encryption import Keyring, Unreadable
from app.services.errors import Conflict, NotFound, no_such_trial
from app.services.outbound import Url, require_allowed_url
from app.services.outbox import EVERY_EVENT_OF_1_0, EventType
from app.services.paging import Page, Paging
from app.services.webhooks.credentials import Credentials, as_stored, read_credentials
from app.settings import Settings

MAX_WEBHOOKS = 100

logger = logging.getLogger(__name__)


class NewWebhook(Model):
    url: Url
    """On a host that the operator has listed in DOSEWARD_OUTBOUND_HOSTS."""
    events: Annotated[tuple[EventType, ...], Field(min_length=1, max_length=100)] = EVERY_EVENT_OF_1_0
    trials: Annotated[tuple[TrialId, ...], Field(min_length=1, max_length=1000)] | None = None
    """Left out: every trial that you may see, including those yet to be registered."""


class WebhookSwitch(Model):
    enabled: Switch
    reason: Reason | None = None
    """For the accounts log."""


def _check_secret(secret: SecretStr) -> SecretStr:
    if not re.fullmatch("whsec_[A-Za-z0-9+/]{43}=", secret.get_secret_value()):
        raise ValueError("Must be a secret that Doseward made: whsec_ and 44 more characters.")
    return secret


class WebhookSecret(Model):
    url: Url
    """The whole address again. Its scheme, host and port must be those that the webhook has."""
    secret: Annotated[SecretStr, AfterValidator(_check_secret)] | None = None
    """The one that the receiver has. Left out: a new one is made."""
    reason: Reason | None = None
    """For the accounts log."""


class Webhook(Model):
    id: str
    url: str
    events: tuple[EventType, ...]
    trials: tuple[str, ...] | None
    """Null: every trial."""
    enabled: bool
    disabled_reason: str | None
    created_by: str
    created_at: datetime
    secret_error: str | None = Field(default=None, exclude_if=lambda error: error is None)
    """Present while its secret cannot be decrypted. Its messages then wait, and `url` lacks its path."""


class CreatedWebhook(Webhook):
    secret: str = Field(repr=False)
    """Verifies the signatures. It is shown only now."""


_FIELDS = [name for name in Webhook.model_fields if name != "secret_error"]
_SUMMARY = select(*(webhooks.c[name] for name in (*_FIELDS, "secret")))


def _webhook(row: Row[Any], settings: Settings | None) -> Webhook:
    """With no settings, an encrypted URL is left without its path."""
    fields = {name: getattr(row, name) for name in _FIELDS}
    try:
        if settings is not None:
            fields["url"] = read_credentials(Keyring.of(settings), row.id, row.url, row.secret).url
    except Unreadable as error:
        fields["secret_error"] = str(error)
    return Webhook(**fields | {"events": json.loads(row.events), "trials": json.loads(row.trials or "null")})


def _new_secret() -> str:
    return "whsec_" + base64.b64encode(secrets.token_bytes(32)).decode()


def _sees(caller: Caller, webhook: Webhook) -> bool:
    return caller.trials is None or (webhook.trials is not None and caller.trials.issuperset(webhook.trials))


def find_webhook(
    connection: Connection, caller: Caller, webhook_id: str, settings: Settings | None = None, *, lock: bool = False
) -> Webhook:
    # Even reading needs this permission, because a URL may hold its receiver's secret.
    caller.require(Permission.CONNECT)
    query = _SUMMARY.where(webhooks.c.id == webhook_id)
    if lock:
        query = query.with_for_update(key_share=True)
    row = connection.execute(query).first() if webhook_id.isprintable() else None
    if row is None or not _sees(caller, webhook := _webhook(row, settings)):
        raise NotFound("webhook_not_found", "There is no webhook with that id.")
    return webhook


def _scope(connection: Connection, caller: Caller, named: tuple[str, ...] | None) -> frozenset[str] | None:
    if named is None:
        return caller.trials
    # A misspelt trial would be a webhook that stays silent for ever.
    registered = set(connection.scalars(select(trials.c.id).where(trials.c.id.in_(named))))
    for trial_id in named:
        if trial_id not in registered or not caller.sees(trial_id):
            raise no_such_trial(trial_id)
    return frozenset(named)


def create_webhook(
    database: Database, settings: Settings, caller: Caller, new: NewWebhook, once: str | None = None
) -> CreatedWebhook:
    caller.require(Permission.CONNECT)
    require_allowed_url(new.url, settings)
    secret, time = _new_secret(), now()
    # Led by the time, so that ids sort in the order of creation.
    webhook_id = f"wh_{time:%Y%m%d%H%M%S%f}{secrets.token_hex(4)}"
    with changing_accounts(database, once) as connection:
        scope = _scope(connection, caller, new.trials)
        if connection.execute(select(func.count()).select_from(webhooks)).scalar_one() >= MAX_WEBHOOKS:
            raise Conflict("too_many_webhooks", f"This service already has {MAX_WEBHOOKS} webhooks. Delete one first.")
        row = {
            "id": webhook_id,
            **as_stored(Keyring.of(settings), webhook_id, Credentials(new.url, secret)),
            "events": json.dumps(list(dict.fromkeys(new.events))),
            "trials": None if scope is None else json.dumps(sorted(scope)),
            "enabled": True,
            "free_at": time,
            "created_by": caller.actor,
            "created_at": time,
        }
        connection.execute(webhooks.insert(), row)
        log_account(connection, caller.actor, "webhook", "created", webhook_id, None)
        webhook = find_webhook(connection, caller, webhook_id, settings)
    logger.info("Webhook %s was created by %s.", webhook.id, caller.actor)
    return CreatedWebhook(**dict(webhook), secret=secret)


def replace_secret(
    database: Database, settings: Settings, caller: Caller, webhook_id: str, new: WebhookSecret, once: str | None = None
) -> CreatedWebhook:
    """Keeps the webhook's history, and the messages that it is owed."""
    secret = new.secret.get_secret_value() if new.secret else _new_secret()
    with changing_accounts(database, once) as connection:
        webhook = find_webhook(connection, caller, webhook_id, lock=True)
        require_allowed_url(new.url, settings)
        if receiver_of(new.url) != receiver_of(webhook.url):
            raise invalid("url", f"Must be on {receiver_of(webhook.url)}. For another receiver, add a webhook.")
        if new.url.endswith("…"):
            raise invalid("url", "Enter the whole address: the … stands for a path that cannot be decrypted.")
        before, own = account_state(connection, "webhook", webhook.id), webhooks.update().filter_by(id=webhook.id)
        connection.execute(own, as_stored(Keyring.of(settings), webhook.id, Credentials(new.url, secret)))
        connection.execute(own.filter_by(lease=None), {"free_at": now()})
        log_account(connection, caller.actor, "webhook", "secret_replaced", webhook.id, before, reason=new.reason)
        return CreatedWebhook(**dict(find_webhook(connection, caller, webhook.id, settings)), secret=secret)


def webhooks_made_by(database: Database, caller: Caller, actor: str) -> list[Webhook]:
    """With those whose secret they replaced, and so know."""
    caller.require(Permission.ADMINISTER)
    with database.read() as connection:
        events = read_events(connection, None, kind="webhook.secret_replaced")
        replaced = {event["data"].get("name") for event in events if event["actor"] == actor}
        rows = connection.execute(_SUMMARY.order_by(webhooks.c.id))
        return [_webhook(row, None) for row in rows if row.created_by == actor or row.id in replaced]


def get_webhook(database: Database, settings: Settings, caller: Caller, webhook_id: str) -> Webhook:
    with database.lookup() as connection:
        return find_webhook(connection, caller, webhook_id, settings)


def list_webhooks(database: Database, settings: Settings, caller: Caller, paging: Paging) -> Page[Webhook]:
    """Oldest first."""
    caller.require(Permission.CONNECT)
    with database.lookup() as connection:
        rows = connection.execute(_SUMMARY.where(webhooks.c.id > paging.after_text).order_by(webhooks.c.id)).all()
    found = (_webhook(row, settings) for row in rows)
    return paging.page([each for each in found if _sees(caller, each)], lambda webhook: webhook.id)


def switch_webhook(
    database: Database, settings: Settings, caller: Caller, webhook_id: str, enabled: bool, reason: str | None = None
) -> Webhook:
    with changing_accounts(database) as connection:
        webhook = find_webhook(connection, caller, webhook_id, settings, lock=True)
        if webhook.enabled == enabled:
            return webhook
        change = {"enabled": enabled, "disabled_reason": None if enabled else f"Disabled by {caller.actor}."}
        before, verb = account_state(connection, "webhook", webhook.id), "enabled" if enabled else "disabled"
        connection.execute(webhooks.update().filter_by(id=webhook.id), change)
        log_account(connection, caller.actor, "webhook", verb, webhook.id, before, reason=read_reason(reason))
    logger.info("Webhook %s was %s by %s.", webhook.id, verb, caller.actor)
    return webhook.model_copy(update=change)


def delete_webhook(database: Database, caller: Caller, webhook_id: str, reason: str | None = None) -> None:
    """Its deliveries go with it, sent or not."""
    with changing_accounts(database) as connection:
        webhook = find_webhook(connection, caller, webhook_id)
        before = account_state(connection, "webhook", webhook.id)
        connection.execute(webhooks.delete().filter_by(id=webhook.id))
        log_account(connection, caller.actor, "webhook", "deleted", webhook.id, before, reason=read_reason(reason))
    logger.info("Webhook %s was deleted by %s.", webhook.id, caller.actor)
