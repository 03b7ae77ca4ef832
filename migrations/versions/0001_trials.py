"""Accounts, trials and their append-only logs."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_TIME = sa.DateTime(timezone=True)
# With their primary keys.
_APPEND_ONLY = {
    "audit_events": ("log", "sequence"),
    "protocols": ("trial_id", "version"),
    "decisions": ("trial_id", "sequence"),
    "signatures": ("trial_id", "event_sequence"),
}


def _trial_key() -> sa.Column[str]:
    return sa.Column("trial_id", sa.String(64), sa.ForeignKey("trials.id"), primary_key=True)


def upgrade() -> None:
    _create_accounts()
    _create_trials()
    if op.get_bind().dialect.name == "sqlite":
        _guard_on_sqlite()
    else:
        _guard_on_postgresql()


def _create_accounts() -> None:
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
        "users",
        sa.Column("username", sa.String(64), primary_key=True),
        sa.Column("full_name", sa.String(64), nullable=False),
        sa.Column("role", sa.String(16), nullable=False),
        sa.Column("trials", sa.Text),
        sa.Column("secret_hash", sa.Text, nullable=False),
        sa.Column("created_at", _TIME, nullable=False),
        sa.Column("disabled_at", _TIME),
    )
    op.create_table(
        "password_attempts",
        sa.Column("username", sa.String(64), primary_key=True),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("last_at", _TIME, nullable=False, index=True),
    )


def _create_trials() -> None:
    op.create_table(
        "audit_events",
        sa.Column("log", sa.String(64), primary_key=True),
        sa.Column("sequence", sa.Integer, primary_key=True),
        sa.Column("type", sa.String(64), nullable=False),
        sa.Column("actor", sa.Text, nullable=False),
        sa.Column("recorded_at", sa.String(32), nullable=False),
        sa.Column("data", sa.Text, nullable=False),
        sa.Column("previous_hash", sa.String(64)),
        sa.Column("hash", sa.String(64), nullable=False),
    )
    op.create_table(
        "trials",
        sa.Column("id", sa.String(64), primary_key=True),
        sa.Column("title", sa.Text),
        sa.Column("status", sa.String(16), nullable=False),
        sa.Column("protocol_version", sa.Integer, nullable=False),
        sa.Column("decision_sequence", sa.Integer, nullable=False),
        sa.Column("sign_off", sa.Text),
        sa.Column("revision", sa.Integer, nullable=False),
        sa.Column("audit_head", sa.String(64), nullable=False),
        sa.Column("created_at", _TIME, nullable=False),
        sa.Column("updated_at", _TIME, nullable=False),
    )
    op.create_index("ix_trials_status", "trials", ["status", "id"])
    op.create_table(
        "protocols",
        _trial_key(),
        sa.Column("version", sa.Integer, primary_key=True),
        sa.Column("amendment", sa.Text, nullable=False),
        sa.Column("reason", sa.Text),
        sa.Column("created_at", _TIME, nullable=False),
    )
    op.create_table(
        "cohorts",
        _trial_key(),
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("protocol_version", sa.Integer, nullable=False),
        sa.Column("outcomes", sa.Text, nullable=False),
        sa.Column("voided", sa.Boolean, nullable=False),
        sa.Column("guidance", sa.Text),
        sa.Column("first_report", sa.Text, nullable=False),
        sa.Column("decision_sequence", sa.Integer, nullable=False),
        sa.Column("created_at", _TIME, nullable=False),
        sa.Column("updated_at", _TIME, nullable=False),
    )
    op.create_table(
        "decisions",
        _trial_key(),
        sa.Column("sequence", sa.Integer, primary_key=True),
        sa.Column("decision", sa.Text, nullable=False),
    )
    op.create_table(
        "signatures",
        _trial_key(),
        sa.Column("event_sequence", sa.Integer, primary_key=True),
        sa.Column("decision_sequence", sa.Integer, nullable=False),
        sa.Column("signature", sa.Text, nullable=False),
    )


def _guard_on_sqlite() -> None:
    for table, (first, second) in _APPEND_ONLY.items():
        refuse = f"BEGIN SELECT RAISE(ABORT, '{table} is append-only'); END"
        op.execute(f"CREATE TRIGGER {table}_no_update BEFORE UPDATE ON {table} {refuse}")
        op.execute(f"CREATE TRIGGER {table}_no_delete BEFORE DELETE ON {table} {refuse}")
        # INSERT OR REPLACE removes a row without firing the trigger on DELETE.
        taken = f"SELECT 1 FROM {table} WHERE rowid = NEW.rowid OR ({first} = NEW.{first} AND {second} = NEW.{second})"
        op.execute(f"CREATE TRIGGER {table}_no_replace BEFORE INSERT ON {table} WHEN EXISTS ({taken}) {refuse}")


def _guard_on_postgresql() -> None:
    op.execute(
        "CREATE FUNCTION doseward_refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN "
        "RAISE EXCEPTION USING MESSAGE = TG_TABLE_NAME || ' is append-only', ERRCODE = 'restrict_violation'; END $$"
    )
    for table in _APPEND_ONLY:
        op.execute(
            f"CREATE TRIGGER {table}_append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON {table} "
            "FOR EACH STATEMENT EXECUTE FUNCTION doseward_refuse_change()"
        )
