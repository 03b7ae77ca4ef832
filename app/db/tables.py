"""The schema. Only migrations create it; `alembic check` keeps the two in step.

Documents are JSON in text columns, because a JSON column type may reorder keys or rewrite numbers.
"""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    MetaData,
    String,
    Table,
    Text,
    false,
)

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

users = Table(
    "users",
    metadata,
    Column("username", String(64), primary_key=True),
    Column("full_name", String(64), nullable=False),
    Column("role", String(16), nullable=False),
    Column("trials", Text),
    Column("secret_hash", Text, nullable=False),
    Column("created_at", UtcTime, nullable=False),
    Column("disabled_at", UtcTime),
    Column("must_change_password", Boolean, nullable=False, server_default=false()),  # An admin knows it.
)

sessions = Table(
    "sessions",
    metadata,
    Column("token_hash", String(64), primary_key=True),
    Column("username", String(64), ForeignKey("users.username"), nullable=False, index=True),
    Column("started_at", UtcTime, nullable=False),
    Column("last_seen_at", UtcTime, nullable=False),
)

password_attempts = Table(
    "password_attempts",
    metadata,
    Column("username", String(64), primary_key=True),  # A user's name, or a slow hash of any other.
    Column("attempts", Integer, nullable=False),
    Column("last_at", UtcTime, nullable=False, index=True),
)

failed_logins = Table(
    "failed_logins",
    metadata,
    Column("username", String(64), primary_key=True),  # Empty for all the names that are no user's.
    Column("attempts", Integer, nullable=False),
    Column("counted_from", UtcTime, nullable=False),
    Column("unlogged", Integer, nullable=False),  # The attempts that no event holds yet.
    Column("unlogged_from", UtcTime),
    Column("lock_out_logged", Boolean, nullable=False),
)

installation = Table(
    "installation",
    metadata,
    Column("name", String(64), primary_key=True),
    Column("value", Text, nullable=False),
)

# Triggers refuse to change or remove a row of audit_events, protocols, decisions or signatures.
audit_events = Table(
    "audit_events",
    metadata,
    Column("log", String(64), primary_key=True),  # No foreign key: a log outlives whatever it is about.
    Column("sequence", Integer, primary_key=True),
    Column("type", String(64), nullable=False),
    Column("actor", Text, nullable=False),
    Column("recorded_at", String(32), nullable=False),
    Column("data", Text, nullable=False),
    Column("previous_hash", String(64)),
    Column("hash", String(64), nullable=False),
)

# The tables from here to signatures follow from the log: app.audit.projection alone writes them.
trials = Table(
    "trials",
    metadata,
    Column("id", String(64), primary_key=True),
    Column("title", Text),
    Column("status", String(16), nullable=False),
    Column("protocol_version", Integer, nullable=False),
    Column("decision_sequence", Integer, nullable=False),
    Column("sign_off", Text),  # The latest signature, until a cohort follows it. Its decision may be superseded.
    Column("revision", Integer, nullable=False),  # The length of its log.
    Column("audit_head", String(64), nullable=False),
    Column("created_at", UtcTime, nullable=False),
    Column("updated_at", UtcTime, nullable=False),
    Column("mapping", Text),
    Column("redcap", Text),  # The connector's settings, without its secrets.
    Column("source_ceiling", Double),  # While its source is failing: the amount that the dose in force may not pass.
    # For webhooks. It does not follow from the log.
    Column("messages", BigInteger().with_variant(Integer, "sqlite"), nullable=False, server_default="0"),
    Column("numbered_from", Integer, nullable=False, server_default="0"),  # Of its latest restore.
    Index(None, "status", "id"),
)

protocols = Table(
    "protocols",
    metadata,
    _trial_key(),
    Column("version", Integer, primary_key=True),
    Column("amendment", Text, nullable=False),
    Column("reason", Text),
    Column("created_at", UtcTime, nullable=False),
)

cohorts = Table(
    "cohorts",
    metadata,
    _trial_key(),
    Column("number", Integer, primary_key=True),
    Column("protocol_version", Integer, nullable=False),  # Whose ladder the cohort's level refers to.
    Column("outcomes", Text, nullable=False),
    Column("voided", Boolean, nullable=False),
    Column("guidance", Text),
    Column("opening", Text),  # Null for a cohort that was reported whole.
    Column("first_report", Text, nullable=False),  # What a retry must match.
    Column("decision_sequence", Integer, nullable=False),  # What a retry is answered with.
    Column("created_at", UtcTime, nullable=False),
    Column("updated_at", UtcTime, nullable=False),
)

decisions = Table(
    "decisions",
    metadata,
    _trial_key(),
    Column("sequence", Integer, primary_key=True),
    Column("decision", Text, nullable=False),
)

signatures = Table(
    "signatures",
    metadata,
    _trial_key(),
    Column("event_sequence", Integer, primary_key=True),
    Column("decision_sequence", Integer, nullable=False),
    Column("signature", Text, nullable=False),
)

requests = Table(
    "requests",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("trial_id", String(64), nullable=False),
    Column("fingerprint", String(64), nullable=False, index=True),  # Of who asked, and for what.
    Column("key_hash", String(64), unique=True),  # Of who asked, and their Idempotency-Key.
    Column("answer", Text),  # Kept only with a key.
    Column("created", Boolean, nullable=False),
    Column("revision", Integer),
    Column("created_at", UtcTime, nullable=False),
)

simulations = Table(
    "simulations",
    metadata,
    Column("id", String(64), primary_key=True),
    Column("title", Text),
    Column("trial_id", String(64), index=True),
    Column("status", String(16), nullable=False, index=True),
    Column("progress", Double, nullable=False),
    Column("error", Text),
    Column("warnings", Text, nullable=False),  # One a line.
    Column("attempts", Integer, nullable=False),
    Column("lease", String(32)),  # Known only to the worker that holds the job.
    Column("lease_expires_at", UtcTime),
    Column("created_by", Text, nullable=False),
    Column("created_at", UtcTime, nullable=False),
    Column("started_at", UtcTime),
    Column("finished_at", UtcTime),
    Column("study", Text, nullable=False),
)

simulation_results = Table(
    "simulation_results",
    metadata,
    Column("simulation_id", String(64), ForeignKey("simulations.id"), primary_key=True),
    Column("results", Text, nullable=False),
)

redcap_connectors = Table(
    "redcap_connectors",
    metadata,
    _trial_key(),
    Column("token", Text, nullable=False),  # Encrypted if there is a key. Empty once the link is stopped.
    Column("trigger_hash", String(64), nullable=False, unique=True),
    Column("next_pull_at", UtcTime, nullable=False, index=True),
    Column("lease", String(32)),
    Column("lease_expires_at", UtcTime),
    Column("last_attempt_at", UtcTime),
    Column("last_success_at", UtcTime),
    Column("last_error", Text),
    Column("warnings", Text),
)
