"""Webhook endpoints, and the delivery of what `app.services.outbox` owes them."""
