from typing import get_args

from fastapi import Response

from app.core.faults import InvalidInput, invalid, parse
from app.services.access import Permission
from app.services.errors import Conflict
from app.services.outbound import require_allowed_url
from app.services.outbox import EVERY_EVENT_OF_1_0, EventType
from app.services.paging import Paging
from app.services.webhooks import deliveries, endpoints
from app.services.webhooks.deliveries import DeliveryStatus
from app.services.webhooks.endpoints import MAX_WEBHOOKS, NewWebhook, Webhook, WebhookSecret
from app.web.forms import without_blanks
from app.web.pages.admin import shared
from app.web.routing import form_page, page
from app.web.visit import Visit

_DELIVERIES_A_PAGE = 50


def _webhook(visit: Visit, webhook_id: str) -> Webhook:
    return endpoints.get_webhook(visit.database, visit.settings, visit.caller, webhook_id)


def _refusal(visit: Visit, webhook: Webhook) -> str | None:
    """The operator may have struck its host off the list since it was added."""
    try:
        require_allowed_url(webhook.url, visit.settings)
    except InvalidInput as error:
        return error.faults[0].detail
    return None


def _sent_events(webhook: Webhook) -> str:
    return "Every event" if set(webhook.events) >= set(EVERY_EVENT_OF_1_0) else ", ".join(webhook.events)


@page("/admin/webhooks", Permission.CONNECT)
def list_webhooks(visit: Visit) -> Response:
    where = visit.database, visit.caller
    rows = [
        (
            webhook,
            _sent_events(webhook),
            _refusal(visit, webhook),
            deliveries.count_by_status(*where, webhook.id),
            deliveries.latest_failure(*where, webhook.id),
        )
        for webhook in endpoints.list_webhooks(
            visit.database, visit.settings, visit.caller, Paging(limit=MAX_WEBHOOKS)
        ).items
    ]
    hosts, warnings = visit.settings.outbound_hosts, shared.secret_warnings(visit)
    return visit.render("admin/webhooks.html", rows=rows, hosts=hosts, secret_warnings=warnings)


@form_page("/admin/new-webhook", Permission.CONNECT)
def add_webhook(visit: Visit) -> Response:
    kinds, offered = get_args(EventType), shared.offered_trials(visit)
    visit.start_with({f"event.{kind}": True for kind in kinds})
    if visit.is_submission:
        form = visit.form
        form.values["events"] = ""
        with form.showing_errors():
            if not (events := [kind for kind in kinds if form[f"event.{kind}"] == "yes"]):
                raise invalid("events", "Choose at least one.")
            fields = {"url": form.text("url"), "events": events, "trials": shared.chosen_trials(form, offered)}
            new = parse(NewWebhook, without_blanks(fields))
            try:
                made = endpoints.create_webhook(visit.database, visit.settings, visit.caller, new, shared.once(visit))
            except Conflict as conflict:
                shared.require_repeat(conflict)
                return visit.redirect("/admin/webhooks", "already")
            return visit.render("admin/new_webhook.html", made=made)
    hosts = visit.settings.outbound_hosts
    return visit.render("admin/new_webhook.html", made=None, kinds=kinds, offered=offered, hosts=hosts)


@form_page("/admin/webhooks/{webhook_id}", Permission.CONNECT)
def show_webhook(visit: Visit, webhook_id: str) -> Response:
    where, form = (visit.database, visit.caller), visit.form
    webhook = _webhook(visit, webhook_id)
    with form.showing_errors():
        if (enabled := form.switch("enabled")) is not None:
            endpoints.switch_webhook(visit.database, visit.settings, visit.caller, webhook.id, enabled)
            return visit.redirect(f"/admin/webhooks/{webhook.id}", "webhook")
        if form["again"]:
            deliveries.redeliver(*where, webhook.id, form["again"])
            return visit.redirect(f"/admin/webhooks/{webhook.id}", "queued")
    status = next((each for each in get_args(DeliveryStatus) if each == visit.query("status")), None)
    paging = Paging(visit.query("cursor") or None, _DELIVERIES_A_PAGE)
    return visit.render(
        "admin/webhook.html",
        webhook=webhook,
        events=_sent_events(webhook),
        refusal=_refusal(visit, webhook),
        deliveries=deliveries.list_deliveries(*where, webhook.id, paging, status),
        counts=deliveries.count_by_status(*where, webhook.id),
        failure=deliveries.latest_failure(*where, webhook.id),
        chosen=status,
    )


@form_page("/admin/webhooks/{webhook_id}/secret", Permission.CONNECT)
def replace_webhook_secret(visit: Visit, webhook_id: str) -> Response:
    webhook, where = _webhook(visit, webhook_id), (visit.database, visit.settings, visit.caller)
    visit.start_with({"url": None if webhook.secret_error else webhook.url})
    if visit.is_submission:
        with visit.form.showing_errors():
            new = parse(
                WebhookSecret, without_blanks({name: visit.form.text(name) for name in WebhookSecret.model_fields})
            )
            try:
                made = endpoints.replace_secret(*where, webhook.id, new, shared.once(visit))
            except Conflict as conflict:
                shared.require_repeat(conflict)
                return visit.redirect(f"/admin/webhooks/{webhook.id}", "already")
            if new.secret:
                return visit.redirect(f"/admin/webhooks/{webhook.id}", "webhook")
            return visit.render("admin/webhook_secret.html", webhook=made, secret=made.secret)
    return visit.render("admin/webhook_secret.html", webhook=webhook, secret=None)


@form_page("/admin/webhooks/{webhook_id}/removal", Permission.CONNECT)
def remove_webhook(visit: Visit, webhook_id: str) -> Response:
    where = visit.database, visit.caller, webhook_id
    if visit.form["action"] == "remove":
        with visit.form.showing_errors():
            endpoints.delete_webhook(*where, visit.form.text("reason"))
            return visit.redirect("/admin/webhooks", "removed")
    webhook, counts = _webhook(visit, webhook_id), deliveries.count_by_status(*where)
    return visit.render("admin/remove_webhook.html", webhook=webhook, counts=counts)
