"""The requests that changed a trial, for retries; and each trial's count of webhook messages."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.add_column("trials", sa.Column("messages", sa.Integer, nullable=False, server_default="0"))
    op.create_table(
        "requests",
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("trial_id", sa.String(64), nullable=False),
        sa.Column("fingerprint", sa.String(64), nullable=False, index=True),
        sa.Column("key_hash", sa.String(64), unique=True),
        sa.Column("answer", sa.Text),
        sa.Column("created", sa.Boolean, nullable=False),
        sa.Column("revision", sa.Integer),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
    )
