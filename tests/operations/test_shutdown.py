import signal
import subprocess

import pytest

from tests.support.marks import sqlite_only
from tests.support.servers import WarmCommand
from tests.support.stopping import assert_finishes_a_request_in_flight


@sqlite_only
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_request_in_flight_is_finished_before_the_server_stops(tmp_path, database_url, api, new_key, number):
    api.register()
    with WarmCommand(tmp_path, database_url).serving() as server:
        assert_finishes_a_request_in_flight(server, new_key(), number)
    assert api.read("/v1/trials/T/recommendation")["sequence"] == 1


@sqlite_only
def test_a_signal_straight_after_the_welcome_stops_it_too(doseward):
    with subprocess.Popen(**doseward._launch(["serve", "--port", 0]), stdout=subprocess.PIPE, text=True) as server:
        try:
            next(line for line in server.stdout if "serving on" in line)
            server.terminate()
            assert server.wait(30) == 0
        finally:
            server.kill()
