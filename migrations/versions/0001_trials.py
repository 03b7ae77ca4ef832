"""Keys, trials, cohorts and decisions."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_TIME = sa.DateTime(timezone=True)


def _trial_key() -> sa.Column[str]:
    return sa.Column("trial_id", sa.String(64), sa.ForeignKey("trials.id"), primary_key=True)


def upgrade() -> None:
    op.create_table(
        "api_keys",
        sa.Column("id", sa.String(16), primary_key=True),
        sa.Column("name", sa.String(64), nullable=False),
        sa.Column("role", sa.String(16), nullable=False),
        sa.Column("trials", sa.Text),
        sa.Column("secret_hash", sa.String(64), nullable=False, unique=True),
        sa.Column("created_at", _TIME, nullable=False),
        sa.Column("revoked_at", _TIME),
    )
    op.create_table(
        "trials",
        sa.Column("id", sa.String(64), primary_key=True),
        sa.Column("title", sa.Text),
        sa.Column("status", sa.String(16), nullable=False),
        sa.Column("protocol_version", sa.Integer, nullable=False),
        sa.Column("decision_sequence", sa.Integer, nullable=False),
        sa.Column("revision", sa.Integer, nullable=False),
        sa.Column("created_at", _TIME, nullable=False),
        sa.Column("updated_at", _TIME, nullable=False),
    )
    op.create_index("ix_trials_status", "trials", ["status", "id"])
    op.create_table(
        "protocols",
        _trial_key(),
        sa.Column("version", sa.Integer, primary_key=True),
        sa.Column("protocol", sa.Text, nullable=False),
    )
    op.create_table(
        "cohorts",
        _trial_key(),
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("protocol_version", sa.Integer, nullable=False),
        sa.Column("outcomes", sa.Text, nullable=False),
        sa.Column("plan", sa.Text),
        sa.Column("decision_sequence", sa.Integer, nullable=False),
        sa.Column("created_at", _TIME, nullable=False),
    )
    op.create_table(
        "decisions",
        _trial_key(),
        sa.Column("sequence", sa.Integer, primary_key=True),
        sa.Column("decision", sa.Text, nullable=False),
    )
