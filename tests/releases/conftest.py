"""A test's `release` is restored into its database, and upgraded."""

from contextlib import closing

import pytest

from app.db.database import Database
from app.db.schema import upgrade
from app.settings import Settings
from tests.releases.dumps import restore_postgresql, restore_sqlite
from tests.support.client import Client


@pytest.fixture
def kind(database_url):
    return database_url.partition(":")[0]


@pytest.fixture
def database(request, release, kind, database_url):
    if kind == "sqlite":
        restore_sqlite(database_url, release.dump(kind))
    else:
        restore_postgresql(request.getfixturevalue("postgres"), database_url, release.dump(kind))
    with closing(Database(database_url)) as opened:
        assert upgrade(opened).before is not None
        yield opened


@pytest.fixture
def settings(secrets):
    """No outbound hosts: the ports in the dumps may be anybody's by now."""
    return Settings(outbound_hosts="", secret_key=secrets.get("secret_key"))


@pytest.fixture
def secrets(release, kind):
    return release.record(kind)["secrets"]


@pytest.fixture
def api(server_url, secrets):
    with Client(server_url, secrets["key"]) as client:
        yield client
