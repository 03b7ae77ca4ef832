from contextlib import closing

from sqlalchemy import func, select

from app.db.database import Database
from app.db.tables import api_keys
from app.services.keys import NewKey, create_key
from tests.support.client import OPERATOR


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
