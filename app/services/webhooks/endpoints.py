"""Registering webhooks, and switching them on and off."""

import base64
import json
import logging
import secrets
from datetime import datetime
from typing import Annotated, Any

from pydantic import Field
from sqlalchemy import Connection, Row, func, select

from app.audit.accounts import account_state, log_account
from app.core.fields import Model, Switch
from app.db.columns import now
from app.db.database import Database
from app.db.tables import trials
from app.db.webhook_tables import webhooks
from app.services.access import Caller, Permission, TrialId
from app.services.account_changes import changing_accounts
from app.services.errors import Conflict, NotFound, no_such_trial
from app.services.outbound import Url, require_allowed_url
from app.services.outbox import EVERY_EVENT_OF_1_0, EventType
from app.services.paging import Page, Paging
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


class CreatedWebhook(Webhook):
    secret: str = Field(repr=False)
    """Verifies the signatures. It is shown only now."""


_SUMMARY = select(*(webhooks.c[name] for name in Webhook.model_fields))


def _webhook(row: Row[Any]) -> Webhook:
    return Webhook(**row._asdict() | {"events": json.loads(row.events), "trials": json.loads(row.trials or "null")})


def _sees(caller: Caller, webhook: Webhook) -> bool:
    return caller.trials is None or (webhook.trials is not None and caller.trials.issuperset(webhook.trials))


def find_webhook(connection: Connection, caller: Caller, webhook_id: str, *, lock: bool = False) -> Webhook:
    # Even reading needs this permission, because a URL may hold its receiver's secret.
    caller.require(Permission.CONNECT)
    query = _SUMMARY.where(webhooks.c.id == webhook_id)
    if lock:
        query = query.with_for_update(key_share=True)
    row = connection.execute(query).first() if webhook_id.isprintable() else None
    if row is None or not _sees(caller, webhook := _webhook(row)):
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
    secret, time = "whsec_" + base64.b64encode(secrets.token_bytes(32)).decode(), now()
    # Led by the time, so that ids sort in the order of creation.
    webhook_id = f"wh_{time:%Y%m%d%H%M%S%f}{secrets.token_hex(4)}"
    with changing_accounts(database, once) as connection:
        scope = _scope(connection, caller, new.trials)
        if connection.execute(select(func.count()).select_from(webhooks)).scalar_one() >= MAX_WEBHOOKS:
            raise Conflict("too_many_webhooks", f"This service already has {MAX_WEBHOOKS} webhooks. Delete one first.")
        row = {
            "id": webhook_id,
            "url": new.url,
            "events": json.dumps(list(dict.fromkeys(new.events))),
            "trials": None if scope is None else json.dumps(sorted(scope)),
            "secret": secret,
            "enabled": True,
            "free_at": time,
            "created_by": caller.actor,
            "created_at": time,
        }
        connection.execute(webhooks.insert(), row)
        log_account(connection, caller.actor, "webhook", "created", webhook_id, None)
        webhook = find_webhook(connection, caller, webhook_id)
    logger.info("Webhook %s was created by %s.", webhook.id, caller.actor)
    return CreatedWebhook(**dict(webhook), secret=secret)


def webhooks_made_by(database: Database, caller: Caller, actor: str) -> list[Webhook]:
    caller.require(Permission.ADMINISTER)
    with database.lookup() as connection:
        return list(map(_webhook, connection.execute(_SUMMARY.filter_by(created_by=actor).order_by(webhooks.c.id))))


def get_webhook(database: Database, caller: Caller, webhook_id: str) -> Webhook:
    with database.lookup() as connection:
        return find_webhook(connection, caller, webhook_id)


def list_webhooks(database: Database, caller: Caller, paging: Paging) -> Page[Webhook]:
    """Oldest first."""
    caller.require(Permission.CONNECT)
    with database.lookup() as connection:
        rows = connection.execute(_SUMMARY.where(webhooks.c.id > paging.after_text).order_by(webhooks.c.id)).all()
    return paging.page([each for each in map(_webhook, rows) if _sees(caller, each)], lambda webhook: webhook.id)


def switch_webhook(database: Database, caller: Caller, webhook_id: str, enabled: bool) -> Webhook:
    with changing_accounts(database) as connection:
        webhook = find_webhook(connection, caller, webhook_id, lock=True)
        if webhook.enabled == enabled:
            return webhook
        change = {"enabled": enabled, "disabled_reason": None if enabled else f"Disabled by {caller.actor}."}
        before, verb = account_state(connection, "webhook", webhook.id), "enabled" if enabled else "disabled"
        connection.execute(webhooks.update().filter_by(id=webhook.id), change)
        log_account(connection, caller.actor, "webhook", verb, webhook.id, before)
    logger.info("Webhook %s was %s by %s.", webhook.id, verb, caller.actor)
    return webhook.model_copy(update=change)


def delete_webhook(database: Database, caller: Caller, webhook_id: str) -> None:
    """Its deliveries go with it, sent or not."""
    with changing_accounts(database) as connection:
        webhook = find_webhook(connection, caller, webhook_id)
        before = account_state(connection, "webhook", webhook.id)
        connection.execute(webhooks.delete().filter_by(id=webhook.id))
        log_account(connection, caller.actor, "webhook", "deleted", webhook.id, before)
    logger.info("Webhook %s was deleted by %s.", webhook.id, caller.actor)
