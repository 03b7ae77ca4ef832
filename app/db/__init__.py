"""Tables, transactions and migrations."""

from app.db import webhook_tables  # noqa: F401  Joins the one MetaData, whichever module is imported.
