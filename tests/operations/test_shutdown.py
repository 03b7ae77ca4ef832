import json
import os
import signal
import socket
import subprocess

import pytest

from tests.support.client import Client, counts
from tests.support.marks import sqlite_only
from tests.support.servers import WarmCommand, wait_until


def is_closed(address):
    with socket.socket() as probe:
        return probe.connect_ex(address) != 0


@sqlite_only
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_request_in_flight_is_finished_before_the_server_stops(tmp_path, database_url, api, new_key, number):
    api.register()
    key, body = new_key(), json.dumps(counts(1, 1, 3, 0)).encode()
    head = f"POST /v1/trials/T/cohorts HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {key}\r\nExpect: 100-continue\r\n"
    with WarmCommand(tmp_path, database_url).serving() as server, Client(server.url) as client:
        address = ("127.0.0.1", client.base_url.port)
        with socket.create_connection(address, timeout=30) as slow:
            slow.sendall(f"{head}Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n".encode())
            assert b"100 Continue" in slow.recv(100)
            os.kill(server.pid, number)
            wait_until(lambda: is_closed(address))
            slow.sendall(body)
            assert slow.recv(100).startswith(b"HTTP/1.1 201")
        server.wait(30)
        assert server.poll() == 0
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
