"""The tables of webhooks and their outbox."""

from sqlalchemy import Boolean, Column, ForeignKey, Index, Integer, String, Table, Text

from app.db.columns import UtcTime
from app.db.tables import metadata

webhooks = Table(
    "webhooks",
    metadata,
    Column("id", String(64), primary_key=True),
    Column("url", Text, nullable=False),  # Once `secret` is encrypted, that holds the path and the query.
    Column("events", Text, nullable=False),
    Column("trials", Text),  # Null: every trial.
    Column("secret", Text, nullable=False),  # Not a hash, because signing needs the secret itself.
    Column("enabled", Boolean, nullable=False),
    Column("disabled_reason", Text),
    Column("lease", String(32)),  # Known only to the worker that is sending to it.
    Column("free_at", UtcTime, nullable=False),  # When the lease lapses, or when the last attempt ended.
    Column("created_by", Text, nullable=False),
    Column("created_at", UtcTime, nullable=False),
)

webhook_deliveries = Table(
    "webhook_deliveries",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("id", String(64), nullable=False, unique=True),
    Column("webhook_id", String(64), ForeignKey("webhooks.id", ondelete="CASCADE"), nullable=False),
    Column("type", String(64), nullable=False),
    Column("trial_id", String(64)),
    Column("status", String(16), nullable=False),
    Column("tries", Integer, nullable=False),  # Its place in the retry schedule, which a redelivery starts again.
    Column("next_attempt_at", UtcTime),  # Null unless it is pending.
    Column("created_at", UtcTime, nullable=False),
    Column("payload", Text, nullable=False),
    Index("ix_webhook_deliveries_history", "webhook_id", "number"),
    Index("ix_webhook_deliveries_due", "webhook_id", "next_attempt_at"),
)

webhook_attempts = Table(
    "webhook_attempts",
    metadata,
    Column("number", Integer, primary_key=True),
    Column(
        "delivery_number",
        Integer,
        ForeignKey("webhook_deliveries.number", ondelete="CASCADE"),
        nullable=False,
        index=True,
    ),
    Column("attempted_at", UtcTime, nullable=False),
    Column("status_code", Integer),
    Column("error", Text),
)
