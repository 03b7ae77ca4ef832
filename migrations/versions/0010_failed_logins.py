"""Failed logins are counted, and a name that is no user's is no longer kept: it may be a password."""

import secrets

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.create_table(
        "failed_logins",
        sa.Column("username", sa.String(64), primary_key=True),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("counted_from", sa.DateTime(timezone=True), nullable=False),
        sa.Column("unlogged", sa.Integer, nullable=False),
        sa.Column("unlogged_from", sa.DateTime(timezone=True)),
        sa.Column("lock_out_logged", sa.Boolean, nullable=False),
    )
    installation = op.create_table(
        "installation",
        sa.Column("name", sa.String(64), primary_key=True),
        sa.Column("value", sa.Text, nullable=False),
    )
    if op.get_bind().scalar(sa.text("SELECT 1 FROM audit_events UNION ALL SELECT 1 FROM password_attempts LIMIT 1")):
        op.bulk_insert(installation, [{"name": "erasure_owed", "value": secrets.token_hex(16)}])
    op.execute("DELETE FROM password_attempts WHERE username NOT IN (SELECT username FROM users)")
