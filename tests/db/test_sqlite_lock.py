"""No write to SQLite, and no checkpoint, overlaps another process's."""

import fcntl
import os
import sqlite3
import subprocess
import sys
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import pytest

from app.db.copies import copy_sqlite
from app.db.database import Database, DatabaseUnavailable
from app.db.file_lock import FileLock
from tests.support.servers import wait_until

pytestmark = pytest.mark.slow

OPENING = """
import os, sys
from sqlalchemy import event
from app.db.database import Database
database = Database(f"sqlite:///{sys.argv[1]}", lock_wait=60)
def write():
    with database.write() as connection:
        connection.exec_driver_sql("INSERT INTO turns VALUES ('other')")
"""
# Each commit checkpoints. The marker stands from before the transaction until the commit has returned.
MARKING = """
marker = sys.argv[1] + ".inside"
event.listen(database._engine, "connect", lambda raw, _: raw.execute("PRAGMA wal_autocheckpoint=1"))
event.listen(database._engine, "checkout", lambda *_: os.mkdir(marker))
event.listen(database._engine, "checkin", lambda *_: os.rmdir(marker))
print(flush=True)
input()
for _ in range(40):
    write()
database.close()
"""
HOLDING = """
with database.write() as connection:
    connection.exec_driver_sql("INSERT INTO turns VALUES ('killed')")
    print(flush=True)
    input()
"""


@pytest.fixture
def opened(tmp_path):
    with closing(Database(f"sqlite:///{tmp_path / 'doseward.db'}", lock_wait=0.2)) as database:
        with database.restructure() as connection:
            connection.exec_driver_sql("CREATE TABLE turns (who TEXT)")
        yield database


@contextmanager
def another_process(path, script):
    command = [sys.executable, "-c", OPENING + script, path]
    root = Path(__file__).parents[2]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, cwd=root) as process:
        try:
            yield process
        finally:
            process.kill()


def write(database):
    with database.write() as connection:
        connection.exec_driver_sql("INSERT INTO turns VALUES ('ours')")


def turns(database):
    with database.read() as connection:
        return connection.exec_driver_sql("SELECT who FROM turns ORDER BY rowid").scalars().all()


def test_processes_commit_and_checkpoint_one_at_a_time(opened):
    with ExitStack() as stack:
        others = [stack.enter_context(another_process(opened.sqlite_file, MARKING)) for _ in range(3)]
        for other in others:
            other.stdout.readline()
        for other in others:
            print(file=other.stdin, flush=True)
        assert [other.wait(60) for other in others] == [0, 0, 0]
    assert len(turns(opened)) == 120


def test_the_wait_is_bounded_and_a_killed_holder_frees_the_lock_under_any_name(opened, tmp_path):
    (link := tmp_path / "link.db").symlink_to(opened.sqlite_file)
    with another_process(link, HOLDING) as holder:
        holder.stdout.readline()
        with pytest.raises(TimeoutError), FileLock(opened.sqlite_file).held(0):
            pass
        for _ in range(2):
            with pytest.raises(DatabaseUnavailable, match="locked"):
                write(opened)
        assert turns(opened) == []
    opened.lock_wait = 60
    write(opened)
    assert turns(opened) == ["ours"]


def test_a_process_that_waits_goes_before_the_holder_s_next_write(opened):
    def someone_queues():
        with open(f"{opened.sqlite_file}-queue") as queue:
            try:
                fcntl.flock(queue, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return True
        return False

    opened.lock_wait = 60
    with ExitStack() as stack:
        with opened.write():
            stack.enter_context(another_process(opened.sqlite_file, "write()"))
            wait_until(someone_queues)
        write(opened)
    assert turns(opened) == ["other", "ours"]


def test_a_reader_cannot_write(opened):
    for reading in (opened.read, opened.lookup):
        with pytest.raises(DatabaseUnavailable, match="readonly"), reading() as connection:
            connection.exec_driver_sql("INSERT INTO turns VALUES ('unlocked')")


@pytest.mark.parametrize("is_backup", [False, True])
def test_the_checkpoint_of_the_last_close_is_under_the_lock(opened, tmp_path, monkeypatch, is_backup):
    log, seen, held = Path(f"{opened.sqlite_file}-wal"), [], FileLock.held

    @contextmanager
    def watched(lock, seconds):
        with held(lock, seconds):
            before = log.exists()
            yield
            seen.append((before, log.exists()))

    write(opened)
    monkeypatch.setattr(FileLock, "held", watched)
    opened.close()
    if is_backup:
        seen.clear()
        copy_sqlite(opened.sqlite_file, tmp_path / "copy.db")
        with closing(sqlite3.connect(tmp_path / "copy.db")) as copy:
            assert copy.execute("SELECT who FROM turns").fetchall() == [("ours",)]
    assert (True, False) in seen


def test_the_lock_s_files_have_the_database_s_rights(opened, tmp_path):
    for name in ("lock", "queue"):
        (tmp_path / f"doseward.db-{name}").unlink()
    opened.sqlite_file.chmod(0o660)
    if os.geteuid() == 0:
        os.chown(opened.sqlite_file, 4711, 4711)
    write(opened)
    rights = [(tmp_path / f"doseward.db{suffix}").stat() for suffix in ("", "-lock", "-queue")]
    assert len({(each.st_mode, each.st_uid, each.st_gid) for each in rights}) == 1
