"""Numbers that go on rising after a restore."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    op.add_column("trials", sa.Column("numbered_from", sa.Integer, nullable=False, server_default="0"))
    if op.get_bind().dialect.name == "postgresql":  # SQLite's integers are wide already.
        op.alter_column("trials", "messages", type_=sa.BigInteger)
