from contextlib import closing

from sqlalchemy import func, select

from app.db.database import Database
from app.db.tables import api_keys
from app.services.accounts.keys import NewKey, create_key
from tests.support.client import OPERATOR
from tests.support.marks import sqlite_only


def test_a_half_read_result_does_not_keep_an_old_snapshot_alive(database, database_url, new_key):
    for _ in range(3):
        new_key()
    with database.read() as connection:
        abandoned = connection.execute(select(api_keys))
        abandoned.fetchone()
    with closing(Database(database_url)) as other:
        create_key(other, OPERATOR, NewKey(name="later", role="viewer"))
    with database.read() as connection:
        assert connection.scalar(select(func.count()).select_from(api_keys)) == 4


@sqlite_only
def test_a_new_file_is_private_and_rebuilding_a_table_spares_its_children(database):
    assert database.sqlite_file.stat().st_mode & 0o077 == 0
    with database.write() as connection:
        connection.exec_driver_sql("CREATE TABLE parent (id INTEGER PRIMARY KEY)")
        connection.exec_driver_sql("CREATE TABLE child (id INTEGER REFERENCES parent ON DELETE CASCADE)")
        for table in ("parent", "child"):
            connection.exec_driver_sql(f"INSERT INTO {table} VALUES (1)")
    with database.restructure() as connection:
        connection.exec_driver_sql("DROP TABLE parent")
    with database.read() as connection:
        assert connection.exec_driver_sql("SELECT count(*) FROM child").scalar() == 1
        assert connection.exec_driver_sql("PRAGMA foreign_keys").scalar() == 1
