"""How long a cohort takes while forty other trials' pulls from REDCap hang, against its time with none."""

import os
import socket
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import count

import numpy as np

from app.db.database import Database
from benchmarks.harness import DATABASES, Client, Verdicts, admin_key, scratch_database, server
from benchmarks.seeding import add_trials

PULLS = 40
WRITES = 200
MOST_MEDIAN, MOST_P99 = 1.5, 3.0


@contextmanager
def silent_host() -> Iterator[socket.socket]:
    """The system takes each connection, and nothing answers. Closing it breaks them all off."""
    with socket.create_server(("127.0.0.1", 0), backlog=4 * PULLS) as listener:
        listener.settimeout(30)
        yield listener


def pull(port: int, key: str, trial_id: str) -> None:
    with suppress(RuntimeError):  # It ends in a 502 or a 429.
        Client(port, key).request("POST", f"/v1/trials/{trial_id}/redcap/pulls")


def measure(kind: str, verdicts: Verdicts) -> None:
    with scratch_database(kind) as url:
        key = admin_key(url)
        with closing(Database(url)) as database:
            linked, written = add_trials(database, range(PULLS)), add_trials(database, range(PULLS, PULLS + 3 * WRITES))
        with server(url) as running, ThreadPoolExecutor(PULLS) as pullers, ExitStack() as hanging:
            client, turns = Client(running.port, key), count()

            def milliseconds() -> list[float]:
                times = []
                for trial_id in written[next(turns) * WRITES :][:WRITES]:
                    cohort = {"number": 1, "dose_level": 1, "patients": 3, "dlts": 0}
                    client.request("POST", f"/v1/trials/{trial_id}/cohorts", cohort)
                    times.append(client.seconds * 1000)
                return times

            milliseconds()  # To warm the server up.
            alone = np.percentile(milliseconds(), [50, 99, 100])

            redcap = hanging.enter_context(silent_host())
            link = {"url": f"http://127.0.0.1:{redcap.getsockname()[1]}/api/", "token": "0" * 32}
            start = time.perf_counter()
            for trial_id in linked:
                trigger = client.request("PUT", f"/v1/trials/{trial_id}/redcap", link)["trigger_path"]
                client.request("POST", trigger)
            for _ in linked:
                hanging.enter_context(redcap.accept()[0])
            print(f"        {kind}: the worker had begun all {PULLS} pulls after {time.perf_counter() - start:.1f} s")
            pulls = [pullers.submit(pull, running.port, key, trial_id) for trial_id in linked]
            time.sleep(0.5)
            beside = np.percentile(milliseconds(), [50, 99, 100])
            ended = sum(each.done() for each in pulls)
    for name, times in (("no pull", alone), (f"{PULLS} pulls by the API and {PULLS} by the worker", beside)):
        print(f"        {kind}, {name}: median {times[0]:.1f} ms, p99 {times[1]:.1f} ms, slowest {times[2]:.1f} ms")
    median, p99, _ = beside / alone
    line = f"{kind}: {median:.2f}x the median (limit {MOST_MEDIAN}x), {p99:.2f}x the p99 (limit {MOST_P99}x)"
    verdicts.report(f"{line}; {ended} pulls had ended", median <= MOST_MEDIAN and p99 <= MOST_P99 and not ended)


def main() -> None:
    os.environ |= {"DOSEWARD_OUTBOUND_HOSTS": "127.0.0.1", "DOSEWARD_OUTBOUND_TIMEOUT_SECONDS": "60"}
    verdicts = Verdicts()
    for kind in DATABASES:
        measure(kind, verdicts)
    verdicts.exit()


if __name__ == "__main__":
    main()
