"""The sets themselves: that this version has a whole one, and that what was released stays as it was."""

import json
from contextlib import closing

import pytest

from app import __version__
from app.core.registry import registry
from app.db.database import Database
from app.trial import happenings
from tests.releases.dumps import restore_postgresql, restore_sqlite
from tests.releases.make import make
from tests.releases.sets import HERE, RELEASES, Release, migration_hashes
from tests.support.client import everything_stored

ACCOUNT_EVENTS = {
    f"{kind}.{verb}"
    for kind, verbs in {
        "key": "created revoked",
        "user": "created updated password_changed disabled enabled locked_out",
        "login": "succeeded failed ended",
        "signature": "failed",
        "webhook": "created secret_replaced",
        "simulation": "results_stored",
        "database": "restored",
    }.items()
    for verb in verbs.split()
}


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.folder.name)
def test_released_migrations_are_unchanged(release):
    assert release.migrations.items() <= migration_hashes().items(), "Put the change in a new migration."


@pytest.mark.skipif(".dev" in __version__, reason="A version has a set once it is released.")
def test_this_version_s_set_has_every_migration_table_design_and_event(database_url, postgres):
    """Whatever stores something new needs a new version, and its set: see make.py."""
    release = Release(HERE / __version__)
    assert release.migrations.keys() == migration_hashes().keys()
    if database_url.startswith("sqlite"):
        restore_sqlite(database_url, release.dump("sqlite"))
    else:
        restore_postgresql(postgres, database_url, release.dump("postgresql"))
    with closing(Database(database_url)) as database:
        stored = everything_stored(database)
    assert [table for table, rows in stored.items() if not rows] == []
    designs = {json.loads(row.decision)["design"]["name"] for row in stored["decisions"]}
    assert designs == {design.name for design in registry()}
    trial_events = {value for name, value in vars(happenings).items() if name.isupper()}
    assert {row.type for row in stored["audit_events"]} >= trial_events | ACCOUNT_EVENTS


def test_a_set_is_never_overwritten(tmp_path):
    with pytest.raises(SystemExit, match="already has a set"):
        make(tmp_path)
    assert not list(tmp_path.iterdir())
