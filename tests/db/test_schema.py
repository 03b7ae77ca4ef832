from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from alembic import command

from app.db.database import Database, DatabaseProblem
from app.db.schema import alembic_config, require_current, upgrade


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
