"""Receivers that fail, retries and leases."""

import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta

import pytest

from app.db.columns import now
from app.services.webhooks.queue import claim_attempt
from app.services.webhooks.schedule import MAX_TRIES, RETRY_DELAYS
from app.worker.webhooks import deliver_next_webhook
from tests.services.webhooks.support import Endpoint, skip_the_wait, status_codes
from tests.support.client import expect, refused
from tests.support.marks import sqlite_only
from tests.support.servers import wait_until

MINUTE = timedelta(minutes=1)


def test_retries_back_off_and_end_and_a_redelivery_starts_again(api, database, subscribe, deliver):
    endpoint = subscribe()
    endpoint.status = 500
    api.register()
    assert sum(RETRY_DELAYS, timedelta()) > timedelta(days=1)
    for delay in RETRY_DELAYS:
        before = now()
        deliver()
        (delivery,) = endpoint.deliveries()
        assert before + delay <= datetime.fromisoformat(delivery["next_attempt_at"]) <= now() + delay * 1.2
        skip_the_wait(database)
    deliver()
    (delivery,) = endpoint.deliveries()
    assert (delivery["status"], delivery["next_attempt_at"]) == ("failed", None)
    assert expect(endpoint.redeliver(delivery["id"]), 202)["status"] == "pending"
    deliver()
    endpoint.status = 200
    skip_the_wait(database)
    deliver()
    (delivery,) = endpoint.deliveries()
    assert (delivery["status"], status_codes(delivery)) == ("delivered", [500] * (MAX_TRIES + 1) + [200])
    assert set(endpoint.ids) == {delivery["id"]}
    assert endpoint.messages == endpoint.messages[:1] * (MAX_TRIES + 2)


@sqlite_only
def test_a_redirect_is_neither_followed_nor_a_delivery(api, subscribe, deliver):
    endpoint = subscribe()
    endpoint.status, endpoint.headers = 307, {"Location": "/elsewhere"}
    api.register()
    deliver()
    (delivery,) = endpoint.deliveries()
    assert (delivery["status"], status_codes(delivery)) == ("pending", [307])
    assert [request.path for request in endpoint.requests] == ["/hook"]


def test_410_disables_the_webhook_until_it_is_enabled(api, subscribe, deliver):
    endpoint = subscribe()
    endpoint.status = 410
    api.register()
    api.play("1NNN")
    deliver()
    api.play("2NNN", first=2)
    assert "410" in api.read(endpoint.path)["disabled_reason"]
    assert [each["status"] for each in endpoint.deliveries()] == ["pending", "failed"]
    refused(endpoint.redeliver(endpoint.ids[0]), 409, "webhook_disabled")
    endpoint.status = 204
    enabled = expect(api.patch(endpoint.path, json={"enabled": True}))
    assert (enabled["enabled"], enabled["disabled_reason"]) == (True, None)
    assert api.read(endpoint.path) == enabled
    api.play("3NNN", first=3)
    deliver()
    assert [message["data"]["sequence"] for message in endpoint.messages] == [0, 1, 3]
    assert "Disabled by key" in expect(api.patch(endpoint.path, json={"enabled": False}))["disabled_reason"]


@sqlite_only
@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"outbound_timeout_seconds": 0.1}, "did not answer"), ({"outbound_hosts": frozenset()}, "has not listed")],
)
def test_an_attempt_with_no_answer_says_why(api, subscribe, deliver, changes, cause):
    endpoint = subscribe()
    endpoint.answering.clear()
    api.register()
    deliver(**changes)
    (delivery,) = endpoint.deliveries()
    assert (delivery["status"], status_codes(delivery)) == ("pending", [None])
    assert cause in delivery["attempts"][0]["error"]


@sqlite_only
def test_a_refused_connection_is_recorded_without_the_path(api, deliver):
    endpoint = Endpoint()
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        endpoint.register(api, f"http://127.0.0.1:{not_listening.getsockname()[1]}/hush")
        api.register()
        deliver()
    error = endpoint.deliveries()[0]["attempts"][0]["error"]
    assert "Could not connect" in error
    assert "hush" not in error


@sqlite_only
def test_a_hanging_receiver_holds_up_no_other(api, subscribe, deliver):
    hanging, sound = subscribe(), subscribe()
    hanging.answering.clear()
    api.register()
    with ThreadPoolExecutor(1) as pool:
        worker = pool.submit(deliver, outbound_timeout_seconds=60)
        wait_until(lambda: hanging.requests)
        api.play("1NNN 2NNN")
        wait_until(lambda: len(sound.requests) == 3)
        assert len(hanging.requests) == 1
        hanging.answering.set()
        worker.result()
    assert hanging.messages == sound.messages


def test_racing_workers_send_each_message_once_and_in_order(api, subscribe, deliver):
    endpoints = [subscribe() for _ in range(3)]
    api.register()
    api.play("1NNN 2NNN 3NNN")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: deliver(outbound_timeout_seconds=60), range(4)))
    for endpoint in endpoints:
        assert [message["data"]["sequence"] for message in endpoint.messages] == [0, 1, 2, 3]


@sqlite_only
def test_endpoints_take_turns(api, database, subscribe):
    backlogged = subscribe()
    api.register()
    api.play("1NNN 2NNN")
    fresh = subscribe()
    api.play("3NNN", first=3)
    claim_attempt(database, MINUTE).finish(204)
    assert [claim_attempt(database, MINUTE).webhook_id for _ in range(2)] == [
        fresh.created["id"],
        backlogged.created["id"],
    ]


def test_a_lapsed_lease_is_worthless_and_silent_attempts_are_bounded(api, database, subscribe):
    endpoint = subscribe()
    api.register()
    lapsed = [claim_attempt(database, timedelta(0)) for _ in range(MAX_TRIES)]
    assert lapsed[0].finish(204) is None
    assert claim_attempt(database, timedelta(0)) is None
    (delivery,) = endpoint.deliveries()
    assert delivery["status"] == "failed"
    assert ["silent" in attempt["error"] for attempt in delivery["attempts"]] == [True] * MAX_TRIES


@sqlite_only
def test_a_redelivery_asked_for_during_an_attempt_is_not_lost(api, database, subscribe, deliver):
    endpoint = subscribe()
    api.register()
    attempt = claim_attempt(database, MINUTE)
    expect(endpoint.redeliver(attempt.delivery_id), 202)
    attempt.finish(200)
    deliver()
    assert status_codes(endpoint.deliveries()[0]) == [200, 204]


@sqlite_only
def test_an_idle_worker_takes_no_write_lock(api, database, settings, subscribe, deliver):
    subscribe()
    api.register()
    deliver()
    with database.write():
        assert not deliver_next_webhook(database, settings, threading.Event())
