"""Real server processes, killed and racing."""

import itertools
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import httpx
import pytest

from app.services.audit import list_events, verify_database
from app.services.paging import Paging
from app.services.trials.cohorts import list_cohorts
from tests.support.client import OPERATOR, Client, counts
from tests.support.servers import WarmCommand, wait_until

KILLS = 20
WRITERS = 4
MAX_WRITES_A_RUN = 40


@pytest.fixture
def doseward(tmp_path, database_url):
    return WarmCommand(tmp_path, database_url)


def test_every_acknowledged_cohort_survives_sigkill(doseward, database, new_key):
    key, acknowledged, delays = new_key(), {f"T{index}": [] for index in range(WRITERS)}, random.Random(0)

    def write(url, trial):
        with Client(url, key) as api:
            for _ in range(MAX_WRITES_A_RUN):
                # After a kill, this retries the cohort whose answer was lost.
                cohort = counts(len(acknowledged[trial]) + 1, 1, 1, 0)
                try:
                    response = api.post(f"/v1/trials/{trial}/cohorts", json=cohort)
                except httpx.TransportError:
                    return True
                assert response.status_code in (200, 201), response.text
                acknowledged[trial].append(response.json()["audit_head"])
        return False

    interrupted = 0
    for run in range(KILLS):
        with doseward.serving() as server, ThreadPoolExecutor(WRITERS) as pool:
            if run == 0:
                with Client(server.url, key) as api:
                    for trial in acknowledged:
                        api.register(id=trial, max_sample_size=1000)
            goal = sum(map(len, acknowledged.values())) + WRITERS
            writers = [pool.submit(write, server.url, trial) for trial in acknowledged]
            wait_until(lambda goal=goal: sum(map(len, acknowledged.values())) >= goal, what="some writes")
            time.sleep(delays.uniform(0, 0.03))
            server.kill()
            interrupted += any([writer.result(60) for writer in writers])  # noqa: C419
        for trial, receipts in acknowledged.items():
            stored = list_cohorts(database, OPERATOR, trial, Paging(limit=1000)).items
            assert len(stored) - len(receipts) in (0, 1)

    assert interrupted == KILLS
    assert [result.failure for result in verify_database(database, OPERATOR)] == [None] * (WRITERS + 1)
    for trial, receipts in acknowledged.items():
        assert set(receipts) <= {
            event.hash for event in list_events(database, OPERATOR, trial, Paging(limit=5000)).items
        }


def test_two_servers_keep_one_unbroken_chain(doseward, database, new_key):
    key, created, lock = new_key(), [], threading.Lock()

    def write(api, writer):
        for number in range(1, 21):
            response = api.post("/v1/trials/T/cohorts", json=counts(number, 1, 1, 0))
            assert response.status_code in (200, 201), response.text
            if response.status_code == 201:
                with lock:
                    created.append(number)
            if number % 5 == 0:
                assert api.revise(counts(writer + 1, 1, number, 0), "Recount").status_code == 200

    with ExitStack() as stack, ThreadPoolExecutor(4) as pool:
        clients = [stack.enter_context(Client(stack.enter_context(doseward.serving()).url, key)) for _ in range(2)]
        clients[0].register(max_sample_size=1000)
        list(pool.map(write, itertools.cycle(clients), range(4)))
        result = clients[1].verify()
    assert sorted(created) == list(range(1, 21))
    assert (result["failure"], result["decisions_replayed"]) == (None, 1 + 20 + 4 * 4)
