import pytest

from app.api.rate_limit import RateLimit
from app.services.errors import TooManyRequests
from app.settings import Settings
from tests.support.client import counts, expect, refused
from tests.support.marks import sqlite_only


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
