"""Real worker processes."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import timedelta

import psutil
import pytest

from app.services.simulations.queue import claim_job
from app.settings import Settings
from app.worker.simulations import run_next_simulation
from tests.simulation.support import run
from tests.support.client import Client, study
from tests.support.marks import postgresql_only, sqlite_only
from tests.support.servers import WarmCommand, wait_until

ENDLESS = study(method="monte_carlo", trials=10**8)


@pytest.fixture
def doseward(tmp_path, database_url):
    return WarmCommand(tmp_path, database_url, job_lease_seconds=2)


def under_way(api, job):
    wait_until(lambda: api.read(job)["progress"] > 0, what="progress")


def ended(api, job):
    wait_until(lambda: api.read(job)["finished_at"], 90, "the job's end")
    return api.read(job)


def computations(worker):
    return [child for child in psutil.Process(worker.pid).children() if "spawn_main" in " ".join(child.cmdline())]


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_a_killed_worker_s_job_is_taken_over_and_gives_the_same_result(api, doseward):
    request = study(method="monte_carlo", trials=6_000_000)
    job = api.simulate(request)
    with doseward.running("worker") as first:
        under_way(api, job)
        (computation,) = computations(first)
        first.kill()
    wait_until(lambda: is_gone(computation), what="the orphan to exit")
    assert api.read(job)["status"] == "running"
    with doseward.running("worker"):
        expected = run(request).model_dump(mode="json")
        assert (ended(api, job)["status"], api.read(job)["attempts"]) == ("succeeded", 2)
    assert api.read(f"{job}/results") == expected


@sqlite_only
def test_serve_computes_in_another_process_cancels_and_hands_back(doseward, new_key, api):
    with doseward.serving() as server, Client(server.url, new_key()) as own:
        cancelled, interrupted = own.simulate(ENDLESS), own.simulate(ENDLESS)
        under_way(own, cancelled)
        (computation,) = computations(server)
        own.delete(cancelled)
        wait_until(lambda: is_gone(computation), what="the computation to end")
        wait_until(lambda: own.read(interrupted)["status"] == "running")
    assert server.poll() == 0
    assert api.read(cancelled)["status"] == "cancelled"
    assert (api.read(interrupted)["status"], api.read(interrupted)["attempts"]) == ("queued", 0)


@sqlite_only
def test_a_job_whose_process_keeps_dying_ends_failed(api, doseward):
    job = api.simulate(ENDLESS)
    with doseward.running("worker") as worker:
        for attempt in (1, 2, 3):
            wait_until(lambda attempt=attempt: api.read(job)["attempts"] == attempt)
            wait_until(lambda: computations(worker))[0].kill()
        assert "killed" in ended(api, job)["error"]


@postgresql_only
def test_several_workers_share_the_queue(api, doseward):
    jobs = [api.simulate(ENDLESS) for _ in range(2)]
    with doseward.running("worker"), doseward.running("worker"):
        wait_until(lambda: all(api.read(job)["status"] == "running" for job in jobs), what="both to run")
        assert [api.read(job)["attempts"] for job in jobs] == [1, 1]


def test_a_job_is_claimed_once_and_a_lapsed_lease_is_worthless(api, database):
    job = api.simulate(study())
    with ThreadPoolExecutor(8) as pool:
        (holder,) = filter(None, pool.map(lambda _: claim_job(database, timedelta(minutes=1)), range(8)))
    holder.release()
    lapsed = [claim_job(database, timedelta(0)) for _ in range(3)]
    assert not lapsed[0].renew(0.5)
    lapsed[0].succeed("{}")
    assert api.read(job)["status"] == "running"
    assert claim_job(database, timedelta(0)) is None
    assert "silent in each of 3" in api.read(job)["error"]


@sqlite_only
@pytest.mark.parametrize(
    ("limit", "fields", "cause"),
    [
        ({"simulation_hours": 0.0001}, ENDLESS, "stopped after 0.72 seconds"),
        ({"simulation_memory_mb": 256}, study(max_sample_size=1000, cohort_size=1), "limit of 256 MB"),
    ],
)
def test_a_job_that_overruns_fails_once_and_says_why(api, database, limit, fields, cause):
    job = api.simulate(fields)
    assert run_next_simulation(database, Settings(**limit), threading.Event())
    assert (api.read(job)["status"], api.read(job)["attempts"]) == ("failed", 1)
    assert cause in api.read(job)["error"]
