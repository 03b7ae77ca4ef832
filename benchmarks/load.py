"""32 clients post cohorts as fast as they are answered: with 1,000 trials stored, then with 10,000, and then to two
processes, against a bare insert."""

import random
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import numpy as np
from sqlalchemy import select

from app.db.database import Database
from app.db.tables import audit_events
from benchmarks.harness import (
    BARE,
    DATABASES,
    DOSEWARD,
    TOXICITY,
    Client,
    Verdicts,
    admin_key,
    environment,
    scratch_database,
    server,
)
from benchmarks.seeding import add_trials

CLIENTS = 32
ACTIVE_TRIALS = 1000
STORED_TRIALS = 10_000
COHORTS = 4
WORKERS = 2
LEAST_SHARE = 0.8


@dataclass(frozen=True)
class Run:
    per_second: float
    median: float
    p99: float

    def __str__(self) -> str:
        return f"{self.per_second:.0f} a second, median {self.median:.0f} ms, p99 {self.p99:.0f} ms"


def under_load(send: Callable[[Sequence[str]], Iterator[float]], trials: Sequence[str]) -> Run:
    """Each client has its share of the trials. Any answer but a success ends the benchmark."""
    start = time.perf_counter()
    with ThreadPoolExecutor(CLIENTS) as clients:
        shares = clients.map(lambda first: list(send(trials[first::CLIENTS])), range(CLIENTS))
        times = [seconds * 1000 for share in shares for seconds in share]
    return Run(len(times) / (time.perf_counter() - start), *np.percentile(times, [50, 99]))


def post_cohorts(port: int, key: str, receipts: set[str], trials: Sequence[str]) -> Iterator[float]:
    client, patients, levels = Client(port, key), random.Random(trials[0]), dict.fromkeys(trials, 1)
    for number in range(1, COHORTS + 1):
        for trial_id, level in levels.items():
            if level:
                dlts = sum(patients.random() < TOXICITY[level - 1] for _ in range(3))
                cohort = {"number": number, "dose_level": level, "patients": 3, "dlts": dlts}
                decision = client.request("POST", f"/v1/trials/{trial_id}/cohorts", cohort)
                levels[trial_id] = decision["next_dose"]
                receipts.add(decision["audit_head"])
                yield client.seconds


def post_rows(port: int, trials: Sequence[str]) -> Iterator[float]:
    client = Client(port)
    for _ in trials:
        client.request("POST", "/rows", {"number": 1, "dose_level": 1, "patients": 3, "dlts": 0})
        yield client.seconds


def bare_insert(kind: str) -> Run:
    """One process, with as many requests as a run of cohorts has."""
    with scratch_database(kind) as url, server(url, command=BARE) as bare:
        baseline = under_load(partial(post_rows, bare.port), [""] * ACTIVE_TRIALS * COHORTS)
    print(f"        {kind}, bare insert: {baseline}", flush=True)
    return baseline


def measure(kind: str, verdicts: Verdicts) -> None:
    receipts: set[str] = set()
    runs: list[Run] = []
    with scratch_database(kind) as url, closing(Database(url)) as database:
        key = admin_key(url)

        def run(trials: Sequence[str], stored: int, workers: int = 1) -> None:
            with server(url, "--workers", str(workers)) as running:
                runs.append(under_load(partial(post_cohorts, running.port, key, receipts), trials))
            line = f"{kind}, {stored:,} trials, --workers {workers}: {runs[-1]} (limit: p99 250 ms)"
            verdicts.report(line, runs[-1].p99 < 250)

        run(add_trials(database, range(ACTIVE_TRIALS)), ACTIVE_TRIALS)
        later = random.Random(1).sample(add_trials(database, range(ACTIVE_TRIALS, STORED_TRIALS)), 2 * ACTIVE_TRIALS)
        run(later[:ACTIVE_TRIALS], STORED_TRIALS)
        baseline = bare_insert(kind)  # Just before the run that is set against it, since a machine's speed drifts.
        run(later[ACTIVE_TRIALS:], STORED_TRIALS, WORKERS)
        share = runs[-1].per_second / baseline.per_second
        line = f"{kind}, --workers {WORKERS}: {share:.2f} of the bare insert's throughput"
        if kind == "postgresql":
            verdicts.report(f"{line} (target {LEAST_SHARE})", share >= LEAST_SHARE)
        else:
            print(f"        {line}", flush=True)
        growth = runs[1].median / runs[0].median
        verdicts.report(f"{kind}: ten times the trials, {growth:.2f}x the median (limit 1.25x)", growth <= 1.25)
        with database.read() as connection:
            lost = receipts - set(connection.scalars(select(audit_events.c.hash)))
        verdicts.report(f"{kind}: {len(lost)} of {len(receipts):,} acknowledged decisions lost", not lost)
        verified = subprocess.run([*DOSEWARD, "verify"], env=environment(url), capture_output=True, check=False)
        verdicts.report(f"{kind}: every log verifies", verified.returncode == 0)


def main() -> None:
    verdicts = Verdicts()
    for kind in sys.argv[1:] or DATABASES:
        measure(kind, verdicts)
    verdicts.exit()


if __name__ == "__main__":
    main()
