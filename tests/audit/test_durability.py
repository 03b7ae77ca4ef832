"""Real server processes, killed and racing. KILLS widens this: see docs/inspector/validation.md."""

import itertools
import os
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import httpx
import pytest

from app.services.audit import list_events, verify_database
from app.services.paging import Paging
from tests.support.client import OPERATOR, Client, counts
from tests.support.servers import WarmCommand, wait_until

KILLS = int(os.environ.get("KILLS", "6"))
MAX_WRITES_A_RUN = 40


@pytest.fixture
def doseward(tmp_path, database_url):
    return WarmCommand(tmp_path, database_url)


def post_cohort(api, trial, done):
    return api.post(f"/v1/trials/{trial}/cohorts", json=counts(done + 1, 1, 1, 0))


def enrol_resolve_and_sign(api, trial, done):
    patient, step = divmod(done, 3)
    if step == 2:
        return api.sign(2 * patient + 2, trial, username=trial)
    outcome = ("pending", "no_dlt")[step]
    return api.put(f"/v1/trials/{trial}/subjects/P{patient}", json={"dose_amount": 10, "outcome": outcome})


WRITERS = {"c1": post_cohort, "c2": post_cohort, "s1": enrol_resolve_and_sign, "s2": enrol_resolve_and_sign}


def test_every_acknowledged_cohort_patient_and_signature_survives_sigkill(doseward, database, new_key, new_user):
    key, acknowledged, delays = new_key(), {trial: [] for trial in WRITERS}, random.Random(0)

    def write(url, trial):
        with Client(url, key) as api:
            for _ in range(MAX_WRITES_A_RUN):
                # After a kill, this retries the request whose answer was lost.
                try:
                    response = WRITERS[trial](api, trial, len(acknowledged[trial]))
                except httpx.TransportError:
                    return True
                assert response.status_code in (200, 201), response.text
                acknowledged[trial].append(response.json()["audit_head"])
        return False

    def stored(trial):
        """One for each request, after the registration."""
        events = list_events(database, OPERATOR, trial, Paging(limit=5000)).items
        return [event.hash for event in events[2:] if event.type.startswith("decision.")]

    interrupted = 0
    for run in range(KILLS):
        with doseward.serving() as server, ThreadPoolExecutor(len(WRITERS)) as pool:
            if run == 0:
                with Client(server.url, key) as api:
                    for trial in WRITERS:
                        new_user(trial)
                        api.register(id=trial, max_sample_size=1000, cohort_size=1)
            goals = {trial: len(receipts) + 1 for trial, receipts in acknowledged.items()}
            writers = [pool.submit(write, server.url, trial) for trial in WRITERS]
            wait_until(lambda goals=goals: all(len(acknowledged[each]) >= goals[each] for each in goals), what="writes")
            time.sleep(delays.uniform(0, 0.03))
            server.kill()
            interrupted += any([writer.result(60) for writer in writers])  # noqa: C419
        for trial, receipts in acknowledged.items():
            assert receipts in (stored(trial), stored(trial)[:-1])

    assert interrupted == KILLS
    assert [result.failure for result in verify_database(database, OPERATOR)] == [None] * (len(WRITERS) + 1)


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
