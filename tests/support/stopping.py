"""Stops a server while it has a request in hand."""

import json
import os
import signal
import socket

from tests.support.client import counts
from tests.support.servers import wait_until


def is_closed(address):
    with socket.socket() as probe:
        return probe.connect_ex(address) != 0


def assert_finishes_a_request_in_flight(server, key, number=signal.SIGTERM):
    """The request is trial T's first cohort."""
    address, body = ("127.0.0.1", int(server.url.rpartition(":")[2])), json.dumps(counts(1, 1, 3, 0)).encode()
    head = f"POST /v1/trials/T/cohorts HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {key}\r\nExpect: 100-continue\r\n"
    with socket.create_connection(address, timeout=30) as slow:
        slow.sendall(f"{head}Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n".encode())
        assert b"100 Continue" in slow.recv(100)
        os.kill(server.pid, number)
        wait_until(lambda: is_closed(address))
        slow.sendall(body)
        assert slow.recv(100).startswith(b"HTTP/1.1 201")
    server.wait(30)
    assert server.poll() == 0
