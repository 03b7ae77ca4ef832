import random
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from app.db.columns import now
from app.services.webhooks.schedule import next_try
from tests.services.webhooks.support import skip_the_wait
from tests.support.marks import sqlite_only
from tests.support.pages import Reader

NOON = datetime(2026, 3, 2, 12, tzinfo=UTC)
DAY = 86_400


@pytest.mark.parametrize(
    ("header", "seconds"),
    [
        ("120", 120),
        (" 120 ", 120),
        ("Mon, 02 Mar 2026 12:10:00 GMT", 600),
        ("Monday, 02-Mar-26 12:10:00 GMT", 600),
        ("Mon Mar  2 12:10:00 2026", 600),
        ("Mon, 02 Mar 2026 13:10:00 +0100", 600),
        ("9" * 5000, DAY),
        ("Fri, 31 Dec 9999 23:59:59 -2359", DAY),
        *(
            (useless, 5)
            for useless in (None, "", "0", "-60", "1e9", "nan", "soon", "²", "Mon, 02 Mar 2020 12:00:00 GMT")
        ),
        ("Mon, 99 Mar 2026 12:10:00 GMT", 5),
        (f"Mon, 02 Mar {'9' * 30} 12:10:00 GMT", 5),
    ],
    ids=lambda value: str(value)[:32],
)
def test_retry_after_lengthens_the_first_wait_of_five_seconds_up_to_a_day(header, seconds):
    assert seconds <= (next_try(1, NOON, header) - NOON).total_seconds() <= seconds + 1


def test_messages_that_fail_together_are_spread_over_a_fifth_of_the_wait(monkeypatch):
    monkeypatch.setattr(random, "uniform", random.Random(1).uniform)
    waits = sorted((next_try(2, NOON, None) - NOON).total_seconds() for _ in range(200))
    assert 60 <= waits[0] < 61
    assert 71 < waits[-1] <= 72


@sqlite_only
def test_a_busy_receiver_is_left_alone_and_shows_as_failing_until_it_answers(
    api, database, subscribe, deliver, new_user, server_url
):
    new_user("root", "admin")
    endpoint = subscribe()
    endpoint.status, endpoint.headers = 429, {"Retry-After": 3600}
    api.register()
    with closing(Reader(server_url, "root")) as admin:
        assert "Failing" not in admin.get("/admin/webhooks").text
        before = now()
        deliver()
        (delivery,) = endpoint.deliveries()
        due = datetime.fromisoformat(delivery["next_attempt_at"])
        assert before + timedelta(hours=1) <= due <= now() + timedelta(seconds=3601)
        listing = admin.get("/admin/webhooks").text
        assert "Failing" in listing
        assert "Answered 429" in listing
        endpoint.status = 204
        skip_the_wait(database)
        deliver()
        assert "Failing" not in admin.get("/admin/webhooks").text
