"""The dose that a trial may not pass while its source is failing."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.add_column("trials", sa.Column("source_ceiling", sa.Double))
