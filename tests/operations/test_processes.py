"""`serve --workers`, with real processes."""

import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from http.client import HTTPConnection

import psutil
from prometheus_client.parser import text_string_to_metric_families

from tests.support.client import Client
from tests.support.marks import sqlite_only
from tests.support.servers import WarmCommand, wait_until
from tests.support.stopping import assert_finishes_a_request_in_flight, is_closed

ALLOWANCE = 12


def api_processes(server):
    found = []
    for child in psutil.Process(server.pid).children():
        with suppress(psutil.Error):
            found += [child] if "--multiprocessing-fork" in child.cmdline() else []
    return found


def get(connection, path, key=""):
    connection.request("GET", path, headers={"Authorization": f"Bearer {key}"})
    response = connection.getresponse()
    response.read()
    return response.status


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@sqlite_only
def test_two_processes_act_as_one_server(tmp_path, database_url, api, new_key):
    def scrape():
        """With a new key and connection each time, so from each process in turn."""
        with Client(server.url, new_key()) as scraper:
            families = text_string_to_metric_families(scraper.get("/v1/metrics").text)
        return {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}

    def answered(metrics, status):
        return metrics.get(("doseward_request_duration_seconds_count", "GET", "/v1/trials", status), 0)

    doseward, key = WarmCommand(tmp_path, database_url, rate_limit_per_minute=ALLOWANCE), new_key()
    with doseward.serving("--workers", 2) as server, ExitStack() as stack:
        port, children = int(server.url.rpartition(":")[2]), api_processes(server)
        assert "--port" in doseward("serve", "--workers", 2, "--port", port, status=1).stderr

        connections = [HTTPConnection("127.0.0.1", port, timeout=60) for _ in range(32)]
        for connection in connections:
            stack.callback(connection.close)
        with ThreadPoolExecutor(32) as clients:
            list(clients.map(HTTPConnection.connect, connections))
            wait_until(
                lambda: [len(child.net_connections("tcp")) for child in children] == [16, 16], what="even shares"
            )
            statuses = list(clients.map(lambda connection: get(connection, "/v1/trials", key), connections))
        # The allowance returns meanwhile, by one in five seconds.
        admitted = statuses.count(200)
        assert (ALLOWANCE <= admitted < 2 * ALLOWANCE, statuses.count(429)) == (True, 32 - admitted)

        # A request is counted just after its answer is sent.
        wait_until(lambda: answered(metrics := scrape(), "200") + answered(metrics, "429") == 32)
        for before in (scrape(), scrape()):
            assert (answered(before, "200"), answered(before, "429")) == (admitted, 32 - admitted)
        memories = [child.memory_info().rss for child in children]
        assert before[("process_resident_memory_bytes",)] > sum(memories)

        children[0].kill()
        wait_until(lambda: "is replaced" in server.output())
        assert scrape()[("doseward_processes",)] == 1
        wait_until(lambda: scrape()[("doseward_process_restarts_total",)] == 1, 60, "the replacement")
        after = scrape()
        assert after[("doseward_processes",)] == len(api_processes(server)) == 2
        assert all(after[name] >= value for name, value in before.items() if re.search("_(total|bucket|sum)$", name[0]))

        children = api_processes(server)
        api.register()
        assert_finishes_a_request_in_flight(server, new_key())
        assert all(map(has_ended, children))
    assert api.read("/v1/trials/T/recommendation")["sequence"] == 1


@sqlite_only
def test_the_first_admin_is_made_once_and_no_process_outlives_a_killed_server(doseward):
    with doseward.serving("--workers", 2) as server:
        (key,) = re.findall(r"dw_\w+", server.output())
        for _ in range(2):
            with Client(server.url, key) as api:
                assert api.read("/v1/trials")["items"] == []
        family = psutil.Process(server.pid).children()
        server.kill()
        wait_until(lambda: all(map(has_ended, family)))
        # A process shows as ended once its main thread has, while its other threads still hold the port.
        wait_until(lambda: is_closed(("127.0.0.1", api.base_url.port)), what="the port to close")
        assert len(family) >= 2
