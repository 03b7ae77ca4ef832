import shutil
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
from argon2 import PasswordHasher
from sqlalchemy import make_url

from app.db.database import Database
from app.db.schema import upgrade
from app.server import create_app
from app.services.accounts.keys import NewKey, create_key
from app.services.accounts.users import NewUser, create_user
from app.settings import Settings
from app.simulation.checks.review import check_protocol

pytest.register_assert_rewrite("tests.support", "tests.scenarios.steps")

from tests.support.client import OPERATOR, PASSWORD, Client  # noqa: E402
from tests.support.servers import Postgres, WarmCommand, serving  # noqa: E402

_START_PROCESSES = tuple(
    f"tests/{place}"
    for place in ("cli/", "operations/", "web/", "worker/", "test_readme", "test_wheel", "test_plug_in")
)


def pytest_collection_modifyitems(items):
    for item in items:
        is_in_slow_place = item.nodeid.startswith(_START_PROCESSES)
        if is_in_slow_place or {"database_url", "postgres", "_shared_server"} & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def postgres():
    instance = Postgres()
    yield instance
    instance.server.cleanup()


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path):
    """A database of each kind. It has no schema, unless the test also asks for `database`."""
    if request.param == "sqlite":
        yield f"sqlite:///{tmp_path / 'doseward.db'}"
        return
    is_migrated = "_migrated_sqlite" in request.fixturenames
    template = request.getfixturevalue("_migrated_postgresql") if is_migrated else "template1"
    with request.getfixturevalue("postgres").database(template) as url:
        yield url


@pytest.fixture(scope="session")
def _migrated_postgresql(postgres):
    """The name of a template."""
    with postgres.database() as url:
        with closing(Database(url)) as opened:
            upgrade(opened)
        yield make_url(url).database


@pytest.fixture(scope="session")
def _migrated_sqlite(tmp_path_factory):
    path = tmp_path_factory.mktemp("migrated") / "doseward.db"
    with closing(Database(f"sqlite:///{path}")) as opened:
        upgrade(opened)
    return path


@pytest.fixture
def database(database_url, _migrated_sqlite):
    # Copying is far quicker than running every migration again for each test.
    if database_url.startswith("sqlite") and not (path := Path(database_url.removeprefix("sqlite:///"))).exists():
        shutil.copy(_migrated_sqlite, path)
    with closing(Database(database_url)) as opened:
        upgrade(opened)
        yield opened


@pytest.fixture(scope="session")
def _shared_server():
    app = create_app(Database("sqlite:///never-opened.db"), Settings())
    with serving(app) as url:
        yield app, url


@pytest.fixture
def settings():
    return Settings(outbound_hosts="127.0.0.1", outbound_timeout_seconds=2)


@pytest.fixture
def server_url(_shared_server, database, settings):
    """One real server for all tests, pointed at this test's database."""
    app, url = _shared_server
    app.state.database, app.state.settings = database, settings
    return url


@pytest.fixture
def new_key(database):
    return lambda role="admin", trials=None: create_key(
        database, OPERATOR, NewKey(name=role, role=role, trials=trials)
    )[1]


@pytest.fixture
def client_for(server_url, new_key):
    """A client with a new key of this role, or with no key."""
    with ExitStack() as clients:
        yield lambda role, trials=None: clients.enter_context(Client(server_url, role and new_key(role, trials)))


@pytest.fixture
def api(client_for):
    return client_for("admin")


@pytest.fixture
def new_user(database, monkeypatch):
    """Adds a user whose password is PASSWORD, hashed cheaply to keep the tests quick."""
    monkeypatch.setattr("app.services.hashing._HASHER", PasswordHasher(time_cost=1, memory_cost=64, parallelism=1))

    def add(username="ada", role="clinician", trials=None):
        user = NewUser(username=username, full_name=f"Dr {username.title()}", role=role, trials=trials)
        create_user(database, OPERATOR, user, PASSWORD)

    return add


@pytest.fixture
def doseward(tmp_path, database_url):
    return WarmCommand(tmp_path, database_url)


@pytest.fixture(autouse=True)
def _protocols_go_unchecked(monkeypatch):
    """A check takes up to three seconds, and most tests register a trial only to get on."""
    monkeypatch.setattr("app.services.designs.checks.check_protocol", lambda protocol, **how: ())


@pytest.fixture
def checked_protocols(_protocols_go_unchecked, monkeypatch):
    """With time to spare, so that a busy machine cuts nothing short."""
    monkeypatch.setattr(
        "app.services.designs.checks.check_protocol",
        lambda protocol, **how: check_protocol(protocol, **how | {"seconds": 120}),
    )
