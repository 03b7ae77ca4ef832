"""Makes the set for this version. Run `python -m tests.releases.make` just before a release, and commit the folder."""

import sys
import tempfile
from pathlib import Path
from secrets import token_hex

from app import __version__
from tests.releases.dumps import dump_postgresql, dump_sqlite
from tests.releases.history import fill
from tests.releases.sets import HERE, Release
from tests.support.client import Client
from tests.support.servers import Command, Postgres

_OF_A_TRIAL = ("", "/recommendation", "/mapping", "/redcap", "/audit/verification")
_LISTS_OF_A_TRIAL = ("/cohorts", "/decisions", "/subjects", "/amendments", "/audit")


def make(folder):
    if folder.exists():
        sys.exit(f"{folder.name} already has a set, and a released set never changes. Raise the version first.")
    records, postgres = {}, Postgres()
    try:
        with tempfile.TemporaryDirectory() as scratch, postgres.database() as postgresql_url:
            sqlite_url = f"sqlite:///{scratch}/doseward.db"
            records["sqlite"], exports = _run(Path(scratch), sqlite_url)
            records["postgresql"], _ = _run(Path(scratch), postgresql_url)
            dumps = {"sqlite": dump_sqlite(sqlite_url), "postgresql": dump_postgresql(postgres, postgresql_url)}
    finally:
        postgres.server.cleanup()
    Release(folder).save(dumps, records, exports)


def _run(scratch, database_url):
    doseward = Command(scratch, database_url, outbound_hosts="127.0.0.1", secret_key=token_hex(32))
    doseward.environment["LOGNAME"] = "operator"  # Commands are logged under the login, which must not be a real one.
    secrets = fill(doseward)
    # With no worker, nothing changes between these answers and the dump.
    with doseward.serving("--no-worker") as server, Client(server.url, secrets["key"]) as api:
        answers = {path: answer.json() for path in _paths(api) if (answer := api.get(path)).status_code != 404}
        logs = {"accounts": "/v1"} | {trial: f"/v1/trials/{trial}" for trial in _ids(api, "trials")}
        exports = {name: api.get(f"{path}/audit/export").raise_for_status().content for name, path in logs.items()}
    return {"secrets": secrets, "answers": answers}, exports


def _ids(api, collection):
    return [item["id"] for item in api.read(f"/v1/{collection}", limit=100)["items"]]


def _paths(api):
    """Those that answer from what is stored. Tables and pathways are computed afresh."""
    yield from (f"/v1/{collection}?limit=100" for collection in ("trials", "simulations", "webhooks", "audit"))
    yield "/v1/audit/verification"
    for trial in _ids(api, "trials"):
        yield from (f"/v1/trials/{trial}{part}" for part in _OF_A_TRIAL)
        yield from (f"/v1/trials/{trial}{part}?limit=100" for part in _LISTS_OF_A_TRIAL)
    for job in _ids(api, "simulations"):
        yield f"/v1/simulations/{job}"
        if api.read(f"/v1/simulations/{job}")["status"] == "succeeded":
            yield f"/v1/simulations/{job}/results"
    for webhook in _ids(api, "webhooks"):
        yield f"/v1/webhooks/{webhook}/deliveries?limit=100"


if __name__ == "__main__":
    make(HERE / __version__)
