from contextlib import closing

import psycopg
import pytest
from sqlalchemy import func, select

from app.db.database import Database, DatabaseUnavailable
from app.db.schema import upgrade
from app.db.tables import trials
from app.server import create_app
from app.services.accounts.keys import NewKey, create_key
from app.settings import Settings
from tests.support.client import OPERATOR, Client
from tests.support.marks import postgresql_only
from tests.support.pgbouncer import PROGRAM, pgbouncer
from tests.support.servers import serving

LEFT_IN_THE_SESSION = """
    SELECT current_setting('lock_timeout'), (SELECT count(*) FROM pg_prepared_statements),
        (SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid())
"""


@postgresql_only
@pytest.mark.skipif(not PROGRAM, reason="pgbouncer is not installed")
def test_a_trial_runs_in_transaction_mode_with_bounded_waits_and_leaves_nothing_in_a_session(postgres, database_url):
    with pgbouncer(postgres) as pooler:
        url = pooler + database_url.partition("?")[0].rpartition("/")[2]
        with closing(Database(url, lock_wait=0.2)) as database:
            upgrade(database)
            key = create_key(database, OPERATOR, NewKey(name="EDC", role="admin"))[1]
            with serving(create_app(database, Settings())) as address, Client(address, key) as api:
                api.register()
                assert len(api.play("1NNN 2NNN 3NTN 3NNN 4TTN 3NNT 3NTN")) == 7
                api.assert_verifies()
            with psycopg.connect(database_url) as blocker:
                blocker.execute("LOCK TABLE trials")
                for way in (database.lookup, database.read, database.write):
                    with pytest.raises(DatabaseUnavailable, match="lock timeout"), way() as connection:
                        connection.execute(select(trials))
        with psycopg.connect(url) as one, psycopg.connect(url) as other:
            assert [each.execute(LEFT_IN_THE_SESSION).fetchone() for each in (one, other)] == [("0", 0, 0)] * 2


@postgresql_only
def test_a_direct_connection_keeps_its_limit_and_its_prepared_statements(database_url):
    with closing(Database(database_url)) as database, database.lookup() as connection:
        for _ in range(10):
            connection.execute(select(func.now()))
        assert connection.exec_driver_sql(LEFT_IN_THE_SESSION).one() == ("10s", 1, 0)
        assert connection.connection.driver_connection.info.transaction_status == psycopg.pq.TransactionStatus.IDLE
