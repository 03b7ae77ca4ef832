"""Field mappings and REDCap connectors."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.add_column("trials", sa.Column("mapping", sa.Text))
    op.add_column("trials", sa.Column("redcap", sa.Text))
    op.create_table(
        "redcap_connectors",
        sa.Column("trial_id", sa.String(64), sa.ForeignKey("trials.id"), primary_key=True),
        sa.Column("token", sa.Text, nullable=False),
        sa.Column("trigger_hash", sa.String(64), nullable=False, unique=True),
        sa.Column("next_pull_at", _TIME, nullable=False, index=True),
        sa.Column("lease", sa.String(32)),
        sa.Column("lease_expires_at", _TIME),
        sa.Column("last_attempt_at", _TIME),
        sa.Column("last_success_at", _TIME),
        sa.Column("last_error", sa.Text),
        sa.Column("warnings", sa.Text),
    )
