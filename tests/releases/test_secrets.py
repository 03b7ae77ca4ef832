"""What a release stored unprotected, after an upgrade."""

import sqlite3
from contextlib import closing

import pytest

from app.db.database import Database
from app.db.schema import upgrade
from app.services.accounts.keys import NewKey, create_key
from app.services.audit import verify_log
from app.services.simulations.jobs import UnsoundResults, results_json
from app.services.stored_secrets import secure_at_start, survey
from app.settings import Settings
from tests.releases.dumps import restore_sqlite
from tests.releases.sets import RELEASES
from tests.support.client import OPERATOR, everything_stored
from tests.support.redcap import TOKEN
from tests.support.tampering import tamper

pytestmark = pytest.mark.parametrize("release", RELEASES[:1], ids=lambda release: release.folder.name)


def test_its_secrets_are_encrypted_and_its_results_enter_the_log(database):
    assert "UNENCRYPTED (3 of 3)" in secure_at_start(database, Settings(), OPERATOR)[1][0]
    assert verify_log(database, OPERATOR, None).failure is None
    assert secure_at_start(database, Settings(secret_key="ab" * 32), OPERATOR) == (3, [])
    assert survey(database, Settings(secret_key="ab" * 32), OPERATOR).unreadable == []
    assert not any(secret in repr(everything_stored(database)) for secret in (TOKEN, "whsec_"))
    assert verify_log(database, OPERATOR, None).failure is None
    tamper(database, "UPDATE simulation_results SET results = '{}'")
    assert "results of simulation" in verify_log(database, OPERATOR, None).failure.detail


def test_a_password_that_was_typed_as_a_name_is_in_no_file(release, tmp_path):
    restore_sqlite(url := f"sqlite:///{tmp_path / 'old.db'}", release.dump("sqlite"))
    with closing(sqlite3.connect(tmp_path / "old.db")) as old, old:
        old.execute("INSERT INTO password_attempts VALUES ('my real password', 1, '2026-12-20 03:11:13')")
    with closing(Database(url)) as database:
        assert upgrade(database).copy.exists()
        assert [path.name for path in tmp_path.iterdir() if b"my real password" in path.read_bytes()] == []
        assert [row.username for row in everything_stored(database)["password_attempts"]] == ["cy"]


def test_its_results_are_given_before_and_after_they_enter_the_log(database):
    id = everything_stored(database)["simulation_results"][0].simulation_id
    unlogged = results_json(database, OPERATOR, id)
    create_key(database, OPERATOR, NewKey(name="The log's first change", role="admin"))
    assert results_json(database, OPERATOR, id) == unlogged
    tamper(database, "UPDATE simulation_results SET results = '{}'")
    with pytest.raises(UnsoundResults, match="were altered"):
        results_json(database, OPERATOR, id)
