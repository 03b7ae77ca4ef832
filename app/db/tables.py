"""The schema. Only migrations create it; `alembic check` keeps the two in step.

Documents are JSON in text columns, because a JSON column type may reorder keys or rewrite numbers.
"""

from sqlalchemy import Column, ForeignKey, Index, Integer, MetaData, String, Table, Text

from app.db.columns import UtcTime

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_name)s",
        "ix": "ix_%(table_name)s_%(column_0_name)s",
    }
)


def _trial_key() -> Column[str]:
    return Column("trial_id", String(64), ForeignKey("trials.id"), primary_key=True)


api_keys = Table(
    "api_keys",
    metadata,
    Column("id", String(16), primary_key=True),
    Column("name", String(64), nullable=False),
    Column("role", String(16), nullable=False),
    Column("trials", Text),  # Null: every trial.
    Column("secret_hash", String(64), nullable=False, unique=True),
    Column("created_at", UtcTime, nullable=False),
    Column("revoked_at", UtcTime),
)

trials = Table(
    "trials",
    metadata,
    Column("id", String(64), primary_key=True),
    Column("title", Text),
    Column("status", String(16), nullable=False),
    Column("protocol_version", Integer, nullable=False),
    Column("decision_sequence", Integer, nullable=False),
    Column("revision", Integer, nullable=False),
    Column("created_at", UtcTime, nullable=False),
    Column("updated_at", UtcTime, nullable=False),
    Index(None, "status", "id"),
)

protocols = Table(
    "protocols",
    metadata,
    _trial_key(),
    Column("version", Integer, primary_key=True),
    Column("protocol", Text, nullable=False),
)

cohorts = Table(
    "cohorts",
    metadata,
    _trial_key(),
    Column("number", Integer, primary_key=True),
    Column("protocol_version", Integer, nullable=False),  # Whose ladder the cohort's level refers to.
    Column("outcomes", Text, nullable=False),
    Column("plan", Text),  # The recommendation in force when it was reported.
    Column("decision_sequence", Integer, nullable=False),  # The answer to its first report.
    Column("created_at", UtcTime, nullable=False),
)

decisions = Table(
    "decisions",
    metadata,
    _trial_key(),
    Column("sequence", Integer, primary_key=True),
    Column("decision", Text, nullable=False),
)
