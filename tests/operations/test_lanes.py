"""No kind of request takes the threads or connections of another."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from contextvars import copy_context

import psycopg
import pytest

from app.db.database import Database, stands_aside
from app.http import lanes
from app.server import create_app
from app.settings import Settings
from app.web.routing import router
from app.worker.loop import working
from tests.support.client import Client, counts, expect, refused, rows_of
from tests.support.marks import postgresql_only, sqlite_only
from tests.support.pages import Reader
from tests.support.redcap import TOKEN, redcap_stand_in
from tests.support.servers import serving, wait_until


@pytest.fixture
def settings():
    return Settings(outbound_hosts="127.0.0.1", outbound_timeout_seconds=120)


@contextmanager
def hanging_redcap():
    """`hanging` has an item for each request that it has left unanswered."""
    mended = threading.Event()

    def hang(form):
        redcap.hanging.append(form)
        mended.wait(120)
        return 500, ""

    with redcap_stand_in() as redcap:
        redcap.answer, redcap.hanging = hang, []
        try:
            yield redcap
        finally:
            mended.set()


def connect(api, trial, redcap):
    api.register(id=trial)
    return expect(api.put(f"/v1/trials/{trial}/redcap", json={"url": redcap.url, "token": TOKEN}))


@sqlite_only
def test_forty_hanging_pulls_hold_up_no_write_and_those_with_no_place_are_told(database, settings, new_key, new_user):
    app = create_app(database, settings)
    app.state.lanes = lanes.Lanes(wait_seconds=0.3)
    new_user(role="admin")
    with serving(app) as url, Client(url, new_key()) as api, closing(Reader(url, "ada")) as ada:
        with ThreadPoolExecutor(42) as clients, hanging_redcap() as redcap:
            triggers = [connect(api, f"R{number}", redcap)["trigger_path"] for number in range(10)]
            page = ada.open("/admin/redcap/R0")
            pulls = [clients.submit(api.post, f"/v1/trials/R{number % 10}/redcap/pulls") for number in range(40)]
            wait_until(lambda: (len(redcap.hanging), sum(pull.done() for pull in pulls)) == (16, 24))
            for pull in filter(lambda pull: pull.done(), pulls):
                refused(pull.result(), 429, "server_busy")
                assert int(pull.result().headers["retry-after"]) > 0
            turned_away = ada.submit(page, action="pull")
            assert (turned_away.status, "too many pulls from REDCap" in turned_away.text) == (429, True)
            assert api.post(triggers[0]).status_code == 204
            api.register()
            assert api.report(counts(1, 1, 3, 0))["sequence"] == 1
            assert (ada.open("/trials/T").status, sum(pull.done() for pull in pulls)) == (200, 24)
        assert sorted(pull.result().status_code for pull in pulls) == [429] * 24 + [502] * 16
        refused(api.post("/v1/trials/T/redcap/pulls"), 404, "redcap_not_connected")  # The places are free again.


@sqlite_only
def test_the_worker_pulls_a_trial_while_others_hang(api, database, settings):
    with redcap_stand_in() as sound, ExitStack() as worker, hanging_redcap() as redcap:
        for number in range(3):
            connect(api, f"R{number}", redcap)
        sound.hold(rows_of("10NNN"))
        connect(api, "T", sound)
        mapping = {"subject": "study_no", "cohort": "cohort", "dose": "dose", "dlt": "dlt", "evaluable": "evaluable"}
        expect(api.put("/v1/trials/T/mapping", json=mapping))
        worker.enter_context(working(database, settings))
        wait_until(lambda: api.read("/v1/trials/T")["decision_sequence"] == 1 and len(redcap.hanging) == 3)
        assert api.read("/v1/trials/R0/redcap")["status"] == "not_yet_pulled"


@postgresql_only
def test_neither_a_locked_trial_nor_slow_work_takes_the_connections_of_a_write(api, database, database_url):
    def take_every_connection_of_slow_work():
        stands_aside.set(True)
        for _ in range(10):
            slow.enter_context(database.read())

    def waiting():
        return blocker.execute("SELECT count(*) FROM pg_locks WHERE NOT granted").fetchone()[0]

    api.register(id="locked")
    api.register()
    with ThreadPoolExecutor(20) as clients, psycopg.connect(database_url) as blocker, ExitStack() as slow:
        blocker.execute("SELECT 1 FROM trials WHERE id = 'locked' FOR UPDATE")
        stuck = [clients.submit(api.post, "/v1/trials/locked/cohorts", json=counts(1, 1, 3, 0)) for _ in range(20)]
        wait_until(waiting)
        copy_context().run(take_every_connection_of_slow_work)
        assert api.report(counts(1, 1, 3, 0))["sequence"] == 1
        assert not any(each.done() for each in stuck)
    assert sorted(each.result().status_code for each in stuck) == [200] * 19 + [201]


def test_every_name_in_a_lane_is_a_route_s(settings):
    app = create_app(Database("sqlite:///never-opened.db"), settings)
    operations = [each for path in app.openapi()["paths"].values() for each in path.items()]
    routes = {(method == "get", operation["operationId"]) for method, operation in operations}
    routes |= {(method == "GET", page.name) for page in router.routes for method in page.methods}
    assert set(lanes._NAMED) <= routes
