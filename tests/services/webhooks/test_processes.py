"""Real servers and workers that are killed, and the example receiver."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from app.db.webhook_tables import webhooks
from tests.services.webhooks.support import Endpoint, status_codes
from tests.support.client import Client
from tests.support.marks import sqlite_only
from tests.support.servers import WarmCommand, wait_until

EXAMPLE = Path(__file__).parents[3] / "examples" / "webhook_receiver.py"


@pytest.fixture
def doseward(tmp_path, database_url):
    return WarmCommand(
        tmp_path, database_url, job_lease_seconds=2, outbound_hosts="127.0.0.1", outbound_timeout_seconds=2
    )


def test_killed_workers_lose_no_message_and_print_no_secret(api, doseward, new_key, subscribe):
    with doseward.serving() as server, Client(server.url, new_key()) as own:
        endpoint = subscribe(own, "/hush?key=hush")
        endpoint.client = api
        endpoint.answering.clear()
        own.register()
        wait_until(lambda: endpoint.requests, what="the first attempt")
        # Decision 0 is now in mid-delivery, and decision 1 is committed but not yet sent.
        own.play("1NNN")
        server.kill()
    assert [len(each["attempts"]) for each in endpoint.deliveries()] == [0, 1]
    endpoint.answering.set()
    with doseward.running("worker") as worker:
        wait_until(lambda: len(endpoint.deliveries(status="delivered")) == 2, what="both deliveries")
    unsent, interrupted = endpoint.deliveries()
    assert (status_codes(interrupted), status_codes(unsent)) == ([None, 204], [204])
    assert "silent" in interrupted["attempts"][0]["error"]
    assert endpoint.ids == [interrupted["id"], interrupted["id"], unsent["id"]]
    assert [message["data"]["sequence"] for message in endpoint.messages] == [0, 0, 1]
    printed = server.output() + worker.output()
    assert unsent["id"] in printed
    elsewhere = printed + str(endpoint.deliveries()) + str(api.events())
    assert "hush" not in elsewhere
    assert endpoint.secret.removeprefix("whsec_") not in elsewhere + api.get("/v1/webhooks").text


@sqlite_only
def test_the_example_receiver_verifies_and_skips_repeats(api, database, deliver):
    endpoint, impostor = Endpoint(), Endpoint()
    for each in (endpoint, impostor):
        each.register(api, "http://127.0.0.1/")
    command, environment = [sys.executable, EXAMPLE, "0"], os.environ | {"WEBHOOK_SECRET": endpoint.secret}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as receiver:
        try:
            # It needs the secret to start, and only then is its port known.
            with database.write() as connection:
                connection.execute(webhooks.update(), {"url": receiver.stdout.readline().split()[-1]})
            api.register()
            api.play("1TTT")
            deliver()
            endpoint.redeliver(endpoint.deliveries()[0]["id"])
            deliver()
        finally:
            receiver.terminate()
        printed = receiver.stdout.read().splitlines()
    assert printed == [
        "T: decision.made, unsigned: Treat 3 patients at 10 mg.",
        "T: decision.made, unsigned: Treat nobody: enrolment has ended.",
        "T: trial.stopped, unsigned: Treat nobody: enrolment has ended.",
    ]
    assert [status_codes(each) for each in endpoint.deliveries()] == [[204, 204], [204], [204]]
    assert [status_codes(each) for each in impostor.deliveries()] == [[400]] * 3
