"""Runs the migrations on the caller's connection, or on DOSEWARD_DATABASE_URL under the alembic command."""

from alembic import context
from sqlalchemy import Connection

from app.db.database import Database
from app.db.tables import metadata
from app.settings import Settings


def migrate(connection: Connection) -> None:
    context.configure(connection=connection, target_metadata=metadata, render_as_batch=True, transactional_ddl=True)
    with context.begin_transaction():
        context.run_migrations()


if (given := context.config.attributes.get("connection")) is not None:
    migrate(given)
else:
    with Database(Settings().database_url).write() as own:
        migrate(own)
