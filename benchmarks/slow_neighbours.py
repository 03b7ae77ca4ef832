"""How long a cohort takes while the heaviest requests that another trial may make are under way."""

import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import count
from typing import Any

import numpy as np

from app.db.database import Database
from benchmarks.harness import DATABASES, Client, Verdicts, admin_key, scratch_database, server, trial
from benchmarks.seeding import add_trials

COHORTS, DOSES = 990, 30
MOST_MEDIAN, MOST_P99 = 3.0, 5.0
LONG = "/v1/trials/long"


def listing() -> bytes:
    """Up the ladder, and then around one dose."""
    rows = ["subject,cohort,dose,dlt"]
    for number in range(1, COHORTS + 1):
        level = number if number < 20 else 18 + number % 3
        rows.append(f"S{number},{number},{10 * level},{'yes' if number > 20 and number % 4 == 0 else 'no'}")
    return "\n".join(rows).encode()


def heavy_requests(port: int, key: str) -> dict[str, Callable[[], object]]:
    client, uploader = Client(port, key), Client(port, key)
    uploader.headers["Content-Type"] = "text/csv"
    doses = [{"amount": 10 * level, "unit": "mg"} for level in range(1, DOSES + 1)]
    protocol: dict[str, Any] = trial("long", "blrm", max_sample_size=1000, cohort_size=1) | {"doses": doses}
    protocol["design"]["reference_dose"] = doses[-1]
    correction = {"outcome": "dlt", "reason": "Found on review"}
    return {
        "registering it": lambda: client.request("POST", "/v1/trials", protocol),
        "importing every cohort": lambda: uploader.request("POST", f"{LONG}/imports", listing()),
        "correcting an early one": lambda: client.request("PUT", f"{LONG}/subjects/S15", correction),
        "verifying it": lambda: client.request("GET", f"{LONG}/audit/verification"),
        "its report": lambda: client.request("GET", f"{LONG}/report"),
    }


def measure(kind: str, verdicts: Verdicts) -> None:
    with scratch_database(kind) as url:
        key = admin_key(url)
        with closing(Database(url)) as database:
            others = add_trials(database, range(100))
        with server(url) as running, ThreadPoolExecutor(1) as neighbour:
            client, turns = Client(running.port, key), count()

            def write() -> float:
                """Reports a cohort, or corrects it."""
                round_, index = divmod(next(turns), len(others))
                cohort = {"number": 1, "dose_level": 1, "patients": 3 + round_, "dlts": 0}
                if round_:
                    client.request("PUT", f"/v1/trials/{others[index]}/cohorts/1", cohort | {"reason": "Recounted"})
                else:
                    client.request("POST", f"/v1/trials/{others[index]}/cohorts", cohort)
                return client.seconds * 1000

            for _ in others:
                write()
            for name, request in heavy_requests(running.port, key).items():
                usual = np.median([write() for _ in range(50)])
                under_way, times = neighbour.submit(request), [write()]
                while not under_way.done():
                    times.append(write())
                under_way.result()
                median, p99, slowest = np.percentile(times, [50, 99, 100]) / usual
                line = f"{kind}, {name} ({sum(times) / 1000:.1f} s): of the usual {usual:.1f} ms, median {median:.1f}x"
                line += f" (limit {MOST_MEDIAN}x), p99 {p99:.1f}x (limit {MOST_P99}x), slowest {slowest:.1f}x"
                verdicts.report(line, median <= MOST_MEDIAN and p99 <= MOST_P99)


def main() -> None:
    verdicts = Verdicts()
    print(f"The neighbour is a BLRM trial of {COHORTS} cohorts on {DOSES} doses.")
    for kind in sys.argv[1:] or DATABASES:
        measure(kind, verdicts)
    verdicts.exit()


if __name__ == "__main__":
    main()
