"""How verification grows from 30 to 300 patients, beside checking the same log's hashes alone."""

import json
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial

from app.audit.events import hash_of
from app.db.database import Database
from app.db.schema import upgrade
from app.services import audit
from benchmarks.harness import DATABASES, Verdicts, scratch_database
from benchmarks.seeding import CALLER, run_trial

# Ten times the events must be read, so tenfold is what is needed. The rest allows for noise.
LIMIT = 12


def hashes_alone(database: Database, trial_id: str) -> None:
    for event in map(json.loads, audit.export_json_lines(database, CALLER, trial_id).splitlines()):
        assert hash_of(event) == event["hash"]


def verify(database: Database, trial_id: str) -> None:
    assert audit.verify_log(database, CALLER, trial_id).valid


def milliseconds(work: Callable[[], None]) -> float:
    times = []
    for _ in range(7):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times) * 1000


def main() -> None:
    verdicts = Verdicts()
    for kind in DATABASES:
        with scratch_database(kind) as url, closing(Database(url)) as database:
            upgrade(database)
            for design in ("boin", "int_crm"):
                trials = [run_trial(database, design, patients, patients // 3) for patients in (30, 300)]
                small, large = (milliseconds(partial(verify, database, each)) for each in trials)
                bare_small, bare_large = (milliseconds(partial(hashes_alone, database, each)) for each in trials)
                line = (
                    f"{kind}, {design}: {small:.0f} ms at 30 patients, {large:.0f} ms at 300: {large / small:.1f}x "
                    f"(limit {LIMIT}x); hashes alone {bare_large / bare_small:.1f}x"
                )
                verdicts.report(line, large / small <= LIMIT)
    verdicts.exit()


if __name__ == "__main__":
    main()
