"""A patient on day 2 of 28 cannot be cleared quietly by moving them to another cohort."""

import pytest

from tests.support.client import expect, flags
from tests.support.patients import Clock, Trial, day, said


@pytest.fixture
def clock(monkeypatch):
    return Clock(monkeypatch)


@pytest.fixture
def trial(clock, api):
    clock.set(day(1))
    api.register("boin", dlt_window_days=28)
    yield Trial(api, "T")
    api.assert_verifies()


def upload(trial, text):
    """From words such as `A1N`: a subject, their cohort, and N for no DLT or P for pending."""
    rows = [
        {"subject": name, "cohort": number, "dose": 10, "dlt": "no" if outcome == "N" else ""}
        for name, number, outcome in text.split()
    ]
    return expect(trial.upload(rows, reason="As in the EDC"))["decision"]


def post(trial, number, names, outcome):
    fields = {"follow_up_days": 28} if outcome == "no_dlt" else {}
    expect(trial.post(number, 10, subjects=[{"id": name, "outcome": outcome, **fields} for name in names]), 201)


@pytest.mark.parametrize(("today", "is_flagged"), [(2, True), (27, True), (28, False)])
@pytest.mark.parametrize("as_counts", [True, False], ids=["counts", "named"])
@pytest.mark.parametrize(("home", "other"), [(2, 1), (1, 2)], ids=["earlier", "later"])
def test_whichever_cohort_they_move_to(trial, clock, home, other, as_counts, today, is_flagged):
    for number in (1, 2):
        if number == home:
            post(trial, number, "P", "pending")
        elif as_counts:
            expect(trial.post(number, 10, patients=2, dlts=0), 201)
        else:
            post(trial, number, "AB", "no_dlt")
    clock.set(day(today))
    decision = upload(trial, f"A{other}N B{other}N P{other}N")
    assert (decision["doses"][0]["patients"], decision["doses"][0]["pending"]) == (3, 0)
    assert (f"cohort {other}" in said(decision, "window_unconfirmed")) == is_flagged


def test_a_newcomer_in_their_old_place_does_not_take_their_window(trial, clock):
    post(trial, 1, "AB", "no_dlt")
    post(trial, 2, "P", "pending")
    clock.set(day(2))
    upload(trial, "A1N B1N P1P Q2P")
    assert "window_unconfirmed" in flags(upload(trial, "A1N B1N P1N Q2P"))


def test_nor_does_one_with_whom_they_change_places(trial, clock):
    post(trial, 1, "P", "pending")
    clock.set(day(20))
    post(trial, 2, "Q", "pending")
    upload(trial, "Q1P P2P")
    clock.set(day(30))
    assert "window_unconfirmed" in flags(upload(trial, "Q1N P2P"))


def test_the_warning_follows_them_to_yet_another_cohort(trial, clock):
    post(trial, 1, "AB", "no_dlt")
    post(trial, 2, "P", "pending")
    clock.set(day(2))
    upload(trial, "A1N B1N P2N")
    assert "cohort 1" in said(upload(trial, "A1N B1N P1N"), "window_unconfirmed")
