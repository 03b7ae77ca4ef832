"""Has release 1.0.0 run the messy trials, and keeps its databases and exports.

Install commit f5ddb5b, and run `python -m tests.releases.make_messy PYTHON`, where PYTHON is that installation's.
"""

import sys
import tempfile
from pathlib import Path

from tests.releases.dumps import dump_postgresql, dump_sqlite
from tests.releases.sets import MESSY_SET
from tests.support.client import PASSWORD, Client, counts, expect, subjects
from tests.support.messy import MESSY
from tests.support.servers import Command, Postgres


def _overridden(api, trial):
    api.register("boin", trial)
    api.play("1NNN 2NNN", trial)
    expect(api.sign(2, trial, meaning="override", dose_level=1, reason="Late toxicity"), 201)


def _fill(api):
    for name, case in MESSY.items():
        case.play(api, name)
    api.register("boin", "textbook", max_sample_size=9)
    api.play("1NNN 2TTN 1NNN", "textbook")
    api.register("boin", "pooled", max_sample_size=9)
    api.play("1NNN 2TTN 3NNN", "pooled")
    for trial in ("overridden", "override-lost", "override-followed"):
        _overridden(api, trial)
    api.report(subjects(3, 1, "X"), "override-lost")
    api.report(counts(3, 1, 3, 0), "override-followed")


def _run(python, scratch, database_url):
    doseward = Command(scratch, database_url)
    doseward.python, doseward.environment["LOGNAME"] = python, "operator"
    key = doseward("keys", "create", "--name", "admin", "--role", "admin").stdout.strip()
    options = ("--name", "ada", "--full-name", "Dr Ada", "--role", "clinician", "--password-stdin")
    doseward("users", "create", *options, stdin=PASSWORD)
    with doseward.serving("--no-worker") as server, Client(server.url, key) as api:
        assert api.read("/openapi.json")["info"]["version"] == "1.0.0"
        _fill(api)
        heads = {trial["id"]: trial["audit_head"] for trial in api.read("/v1/trials")["items"]}
        exports = {trial: api.get(f"/v1/trials/{trial}/audit/export").content for trial in heads}
    return {"secrets": {"key": key}, "heads": heads}, exports


def make(python):
    records, postgres = {}, Postgres()
    try:
        with tempfile.TemporaryDirectory() as scratch, postgres.database() as postgresql_url:
            sqlite_url = f"sqlite:///{scratch}/doseward.db"
            records["sqlite"], exports = _run(python, Path(scratch), sqlite_url)
            records["postgresql"], _ = _run(python, Path(scratch), postgresql_url)
            dumps = {"sqlite": dump_sqlite(sqlite_url), "postgresql": dump_postgresql(postgres, postgresql_url)}
    finally:
        postgres.server.cleanup()
    MESSY_SET.save(dumps, records, exports)
    (MESSY_SET.folder / "migrations.json").unlink()  # The release's own set has them.


if __name__ == "__main__":
    make(sys.argv[1])
