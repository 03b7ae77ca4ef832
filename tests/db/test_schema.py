import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from alembic import command

from app.db.database import Database, DatabaseProblem
from app.db.schema import alembic_config, known_revisions, require_current, upgrade
from tests.support.client import Client, everything_stored
from tests.support.marks import postgresql_only, sqlite_only

VERSION = "SELECT version_num FROM alembic_version"


@pytest.fixture
def older(database_url):
    """A database one migration behind."""
    with closing(Database(database_url)) as database:
        with database.write() as connection:
            command.upgrade(alembic_config(connection), known_revisions()[1])
        yield database


def revision(database):
    with database.read() as connection:
        return connection.exec_driver_sql(VERSION).scalar_one()


def test_the_migrations_build_the_tables_that_the_code_expects(database):
    with database.write() as connection:
        command.check(alembic_config(connection))  # Raises on any difference.


def test_racing_upgrades_create_the_schema_once(database_url):
    def run(_):
        with closing(Database(database_url)) as database:
            return upgrade(database).before

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, range(4))).count(None) == 1


def test_a_newer_database_is_refused(database):
    with database.write() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    for step in (upgrade, require_current):
        with pytest.raises(DatabaseProblem, match=r"9999, which is newer.*Upgrade Doseward"):
            step(database)


@pytest.mark.parametrize("arguments", [("serve", "--port", 0), ("worker",), ("migrate",)], ids=lambda words: words[0])
def test_each_command_refuses_a_newer_database(database, doseward, arguments):
    with database.write() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    assert "9999, which is newer than this program" in doseward(*arguments, status=1).stderr
    assert revision(database) == "9999"
    assert not any(everything_stored(database).values())


@sqlite_only
def test_serve_copies_an_older_sqlite_database_and_upgrades_it(older, doseward, tmp_path):
    with doseward.serving() as server, Client(server.url) as client:
        assert client.get("/readyz").status_code == 200
    (copy,) = tmp_path.glob("*.bak")
    assert str(copy) in server.output()
    with closing(sqlite3.connect(copy)) as connection:
        assert (revision(older), *connection.execute(VERSION).fetchone()) == known_revisions()[:2]


@postgresql_only
def test_an_older_postgresql_database_is_left_to_migrate(older, doseward):
    for arguments in (("serve", "--port", 0), ("worker",)):
        assert "run: doseward migrate" in doseward(*arguments, status=1).stderr
    assert revision(older) == known_revisions()[1]
    assert "Upgraded the schema" in doseward("migrate").stdout
    assert revision(older) == known_revisions()[0]


def test_another_program_s_tables_are_left_alone(database_url):
    with closing(Database(database_url)) as database:
        with database.write() as connection:
            connection.exec_driver_sql("CREATE TABLE trials (x INTEGER)")
        with pytest.raises(DatabaseProblem, match="did not make"):
            upgrade(database)


@pytest.mark.parametrize(
    ("url", "cause"), [("trials.db", "not a URL"), ("mysql://u:secret@h/d", "mysql"), ("sqlite://", "memory")]
)
def test_a_wrong_url_is_explained(url, cause):
    with pytest.raises(DatabaseProblem, match=cause) as caught:
        Database(url)
    assert "secret" not in str(caught.value)
