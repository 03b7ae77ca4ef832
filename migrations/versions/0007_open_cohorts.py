"""Cohorts that are filled one patient at a time."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.add_column("cohorts", sa.Column("opening", sa.Text))
