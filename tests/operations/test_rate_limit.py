import subprocess
import sys
from pathlib import Path

import pytest

from app.api.rate_limit import RateLimit
from app.services.errors import TooManyRequests
from app.settings import Settings
from tests.support.client import counts, expect, refused
from tests.support.marks import sqlite_only

# Three processes race for the allowances of 50 keys, while the clock stands still.
RACE = """
import os
from app.api.rate_limit import RateLimit
from app.http.board import Board
from app.services.errors import TooManyRequests
limit, admitted = RateLimit(lambda: 1000.0, Board.create()), 0
for _ in range(2):
    if not os.fork():
        break
for number in range(10_000):
    try:
        limit.admit(f"key:{number // 200} (Zoë)", 300)
        admitted += 1
    except TooManyRequests:
        pass
os.write(1, b"%d " % admitted)
"""


@pytest.fixture
def settings():
    return Settings(rate_limit_per_minute=3)


@sqlite_only
def test_a_key_over_its_rate_is_told_when_to_return_and_holds_up_no_other(api, client_for):
    api.register()
    api.play("1NNN 2NNN")
    response = api.post("/v1/trials/T/cohorts", json=counts(3, 3, 3, 0))
    refused(response, 429, "rate_limited")
    assert 1 <= int(response.headers["retry-after"]) <= 20
    assert client_for("admin").read("/v1/trials/T/recommendation")["sequence"] == 2
    expect(api.get("/readyz"))


def test_the_allowance_returns_evenly_and_never_exceeds_a_minute_s():
    now = 0.0
    limit = RateLimit(lambda: now)

    def admitted_and_wait():
        for count in range(100):
            try:
                limit.admit("key", 6)
            except TooManyRequests as refusal:
                return count, refusal.retry_after
        return None

    assert admitted_and_wait() == (6, 10)
    now = 25
    assert admitted_and_wait() == (2, 5)
    now = 30
    assert admitted_and_wait() == (1, 10)
    now = 3600
    assert admitted_and_wait() == (6, 10)
    limit.admit("key", 0)  # No limit.


def test_processes_share_one_allowance_exactly():
    counted = subprocess.check_output([sys.executable, "-c", RACE], cwd=Path(__file__).parents[2], timeout=60).split()
    assert (len(counted), sum(map(int, counted))) == (3, 50 * 300)
