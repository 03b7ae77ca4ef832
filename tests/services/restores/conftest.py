import pytest

from app.db.backups import make_backup
from app.services.restores.marking import Order
from app.services.restores.procedure import Restoration
from tests.services.webhooks.conftest import deliver, subscribe
from tests.support.client import OPERATOR

__all__ = ["deliver", "subscribe"]


@pytest.fixture
def back_up(database, tmp_path):
    def run(name="backup.db"):
        make_backup(database.sqlite_file, tmp_path / name)
        return tmp_path / name

    return run


@pytest.fixture
def restore(database):
    """With no file, the database is taken to have just been filled from a backup."""

    def run(file=None, keeps=lambda credential: not credential.objection, **order):
        database.close()
        restoration = Restoration(
            OPERATOR,
            Order(by="Olga", reason="The disk failed", **order),
            lambda survey: list(filter(keeps, survey.credentials)),
        )
        return restoration.from_file(database, file) if file else restoration.in_place(database, None)

    return run


@pytest.fixture
def lose_the_database(database):
    def run():
        database.close()
        database.sqlite_file.unlink()

    return run
