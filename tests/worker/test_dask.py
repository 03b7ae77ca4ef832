import socket

import pytest
from distributed import LocalCluster

from app.simulation.cluster import ClusterUnavailable, executor
from app.simulation.tasks import Task
from tests.simulation.support import run
from tests.support.client import study
from tests.support.marks import sqlite_only
from tests.support.servers import WarmCommand, wait_until

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}


@sqlite_only
def test_a_job_on_two_dask_workers_gives_the_local_result(api, tmp_path, database_url):
    requests = [
        study("boin", "crm", method=method, trials=2000, random_scenarios={"count": 300})
        for method in ("exact", "monte_carlo")
    ]
    with LocalCluster(n_workers=2, **LOOPBACK) as cluster, cluster.get_client() as client:
        with WarmCommand(tmp_path, database_url, dask_scheduler=cluster.scheduler_address).running("worker"):
            jobs = [api.simulate(request) for request in requests]
            wait_until(lambda: api.read(jobs[-1])["finished_at"], 120, "the jobs' end")
        tasks_run = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(tasks_run) == 2
    assert min(tasks_run.values()) > 0
    for job, request in zip(jobs, requests, strict=True):
        assert api.read(f"{job}/results") == run(request).model_dump(mode="json")


def test_a_cluster_that_is_down_or_empty_is_reported():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with (
            pytest.raises(ClusterUnavailable, match="did not answer"),
            executor(f"tcp://127.0.0.1:{reserved.getsockname()[1]}", 0.3),
        ):
            pass
    with (
        LocalCluster(n_workers=0, **LOOPBACK) as cluster,
        executor(cluster.scheduler_address, 1) as execute,
        pytest.raises(ClusterUnavailable, match="no workers"),
    ):
        list(execute([Task(0, "", 0, None)]))
