from fastapi import Response

from app.api.guard import v1_router
from app.api.parameters import Config, Connector, Db, Paged
from app.services.paging import Page
from app.services.webhooks import deliveries, endpoints
from app.services.webhooks.deliveries import Delivery, DeliveryStatus
from app.services.webhooks.endpoints import CreatedWebhook, NewWebhook, Webhook, WebhookSecret, WebhookSwitch

router = v1_router("Webhooks")


@router.post("/webhooks", status_code=201)
def create_webhook(
    new: NewWebhook, caller: Connector, database: Db, settings: Config, response: Response
) -> CreatedWebhook:
    """Only this answer holds the signing secret."""
    webhook = endpoints.create_webhook(database, settings, caller, new)
    response.headers["Location"] = f"/v1/webhooks/{webhook.id}"
    return webhook


@router.get("/webhooks")
def list_webhooks(caller: Connector, database: Db, settings: Config, paging: Paged) -> Page[Webhook]:
    """Oldest first."""
    return endpoints.list_webhooks(database, settings, caller, paging)


@router.get("/webhooks/{webhook_id}")
def get_webhook(webhook_id: str, caller: Connector, database: Db, settings: Config) -> Webhook:
    return endpoints.get_webhook(database, settings, caller, webhook_id)


@router.patch("/webhooks/{webhook_id}")
def update_webhook(
    webhook_id: str, switch: WebhookSwitch, caller: Connector, database: Db, settings: Config
) -> Webhook:
    """Enables or disables it. What happens while it is disabled is never sent."""
    return endpoints.switch_webhook(database, settings, caller, webhook_id, switch.enabled, switch.reason)


@router.post("/webhooks/{webhook_id}/secret")
def replace_webhook_secret(
    webhook_id: str, new: WebhookSecret, caller: Connector, database: Db, settings: Config
) -> CreatedWebhook:
    """Enters its address and secret again, or makes a new secret. The messages that it is owed are kept."""
    return endpoints.replace_secret(database, settings, caller, webhook_id, new)


@router.delete("/webhooks/{webhook_id}", status_code=204)
def delete_webhook(webhook_id: str, caller: Connector, database: Db) -> None:
    """Also deletes its history, and the messages that it is still owed."""
    endpoints.delete_webhook(database, caller, webhook_id)


@router.get("/webhooks/{webhook_id}/deliveries")
def list_webhook_deliveries(
    webhook_id: str, caller: Connector, database: Db, paging: Paged, status: DeliveryStatus | None = None
) -> Page[Delivery]:
    """Newest first."""
    return deliveries.list_deliveries(database, caller, webhook_id, paging, status)


@router.post("/webhooks/{webhook_id}/deliveries/{delivery_id}/redeliveries", status_code=202)
def redeliver_webhook(webhook_id: str, delivery_id: str, caller: Connector, database: Db) -> Delivery:
    """Queues the same message again, under the same `webhook-id`."""
    return deliveries.redeliver(database, caller, webhook_id, delivery_id)
