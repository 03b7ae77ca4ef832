"""A SQLite restore changes everything or nothing."""

import sqlite3
from contextlib import closing

import pytest

from app.db.database import DatabaseProblem
from app.services.audit import verify_database
from app.services.errors import Conflict
from app.services.paging import Paging
from app.services.trials.decisions import decision_in_force
from app.services.trials.registration import list_trials
from tests.releases.dumps import restore_sqlite
from tests.releases.sets import RELEASES
from tests.support.client import OPERATOR, everything_stored
from tests.support.marks import sqlite_only
from tests.support.tampering import tamper

pytestmark = sqlite_only


def basis(database):
    return decision_in_force(database, OPERATOR, "T")[0].in_force.basis


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda raw: b"", "not a SQLite database"),
        (lambda raw: b"PGDMP" + raw, "PostgreSQL dump"),
        (lambda raw: raw[: len(raw) // 2], "damaged, or cut short"),
        (lambda raw: raw[:4096] + bytes(len(raw) - 4096), "damaged, or cut short"),
        (lambda raw: raw.replace(b'"patients": 3', b'"patients": 4'), "does not verify"),
    ],
)
def test_a_bad_backup_changes_nothing(api, database, back_up, restore, tmp_path, spoil, cause):
    api.register()
    api.play("1NNN")
    backup, before = back_up(), everything_stored(database)
    backup.write_bytes(spoil(backup.read_bytes()))
    with pytest.raises((DatabaseProblem, Conflict), match=cause):
        restore(backup)
    assert everything_stored(database) == before
    assert not list(tmp_path.glob("*.re*"))


def test_a_damaged_log_is_restored_only_on_demand(api, database, restore):
    api.register()
    tamper(database, "UPDATE trials SET title = 'Another'")
    assert "differs from the log" in restore(despite_damage=True).survey.damage[0]
    assert basis(database) == "restore"


@pytest.mark.parametrize("step", ["app.services.restores.marking._Marking.hold", "app.db.takeover._move"])
def test_an_interruption_changes_nothing(api, database, back_up, restore, monkeypatch, step):
    def interrupt(*_):
        raise KeyboardInterrupt

    api.register()
    backup = back_up()
    api.play("1NNN")
    before = everything_stored(database)
    monkeypatch.setattr(step, interrupt)
    with pytest.raises(KeyboardInterrupt):
        restore(backup)
    assert everything_stored(database) == before


@pytest.mark.parametrize("start", [0, 4096])
def test_a_ruined_database_is_kept_aside_and_replaced(api, database, back_up, restore, start):
    api.register()
    backup = back_up()
    raw = backup.read_bytes()
    database.close()
    database.sqlite_file.write_bytes(ruined := raw[:start] + b"?" * (len(raw) - start))
    done = restore(backup)
    assert done.aside.read_bytes()[100:] == ruined[100:]
    assert done.survey.replaced.problem
    assert basis(database) == "restore"
    assert backup.read_bytes() == raw


def test_a_backup_with_another_size_of_page_is_restored(api, database, back_up, restore):
    api.register()
    with closing(sqlite3.connect(backup := back_up())) as connection:
        connection.executescript("PRAGMA page_size = 8192; VACUUM")
    restore(backup)
    assert basis(database) == "restore"


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.folder.name)
def test_a_backup_of_an_earlier_release_is_upgraded_and_held(database, restore, tmp_path, release):
    restore_sqlite(f"sqlite:///{tmp_path / 'old.db'}", release.dump("sqlite"))
    restore(tmp_path / "old.db")
    trials = list_trials(database, OPERATOR, Paging(limit=100)).items
    assert len(trials) > 15
    assert all(trial.restore and trial.next_dose is None and trial.in_force.dose is None for trial in trials)
    assert [each.failure for each in verify_database(database, OPERATOR) if not each.valid] == []
