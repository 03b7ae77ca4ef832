"""Makes 1.1.0's trials of the scenarios' steps: `python -m tests.releases.make_committee PYTHON_OF_1.1.0`."""

import sys
import tempfile
from pathlib import Path

from tests.releases.dumps import dump_postgresql, dump_sqlite
from tests.releases.sets import COMMITTEE_SET
from tests.scenarios.steps import CLINICIANS, Play, scenarios
from tests.support.client import PASSWORD, Client
from tests.support.servers import Command, Postgres


class _Unchecked(Play):
    def check(self, answer):
        """That release's answers are recorded, not judged."""


def _fill(api):
    """Each scenario up to its first verdict on the dose, and what was then in force."""
    chosen = (each for each in scenarios() if "needs_approval" not in each.title)
    for number, scenario in enumerate(chosen, 1):
        api.register(id=f"T{number}", **scenario.protocol)
        trial = _Unchecked(api, f"T{number}")
        for line in scenario.lines:
            if line.startswith(("=> nobody", "=> MTD", "=> backfill")) or (line.startswith("=>") and " at " in line):
                break
            if not line.startswith("=>"):
                trial.take(line)
                trial.refusal = None
        in_force = api.read(f"/v1/trials/T{number}")["in_force"]
        yield f"T{number}", {"title": scenario.title, "in_force": in_force}


def _run(python, scratch, database_url):
    doseward = Command(scratch, database_url)
    doseward.python, doseward.environment["LOGNAME"] = python, "operator"
    key = doseward("keys", "create", "--name", "admin", "--role", "admin").stdout.strip()
    for name in CLINICIANS.values():
        options = ("--name", name, "--full-name", f"Dr {name.title()}", "--role", "clinician", "--password-stdin")
        doseward("users", "create", *options, stdin=PASSWORD)
    with doseward.serving("--no-worker") as server, Client(server.url, key) as api:
        assert api.read("/openapi.json")["info"]["version"] == "1.1.0"
        return {"secrets": {"key": key}, "trials": dict(_fill(api))}


def make(python):
    records, postgres = {}, Postgres()
    try:
        with tempfile.TemporaryDirectory() as scratch, postgres.database() as postgresql_url:
            sqlite_url = f"sqlite:///{scratch}/doseward.db"
            records["sqlite"] = _run(python, Path(scratch), sqlite_url)
            records["postgresql"] = _run(python, Path(scratch), postgresql_url)
            dumps = {"sqlite": dump_sqlite(sqlite_url), "postgresql": dump_postgresql(postgres, postgresql_url)}
    finally:
        postgres.server.cleanup()
    COMMITTEE_SET.save(dumps, records, {})
    (COMMITTEE_SET.folder / "migrations.json").unlink()  # The release's own set has them.


if __name__ == "__main__":
    make(sys.argv[1])
