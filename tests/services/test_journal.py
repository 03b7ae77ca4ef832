"""While one trial's change is worked out, other trials go on."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest

from app.core.caching import cached_property
from app.db.database import Database, DatabaseUnavailable
from app.db.tables import trials
from app.services.journal import changing
from app.services.trials.cohorts import NewCohort, report_cohort
from app.trial.ledger import Ledger
from tests.support.client import OPERATOR, counts, expect, refused
from tests.support.marks import sqlite_only


@contextmanager
def _paused_while_deciding(monkeypatch, request):
    """The first decision waits for the block to end."""
    deciding, may_go_on, decide = threading.Event(), threading.Event(), Ledger.decide

    def slowly(ledger):
        if not deciding.is_set():
            deciding.set()
            assert may_go_on.wait(30)
        return decide(ledger)

    monkeypatch.setattr(Ledger, "decide", slowly)
    with ThreadPoolExecutor(1) as pool:
        answer = pool.submit(request)
        try:
            assert deciding.wait(30)
            yield answer
        finally:
            may_go_on.set()


@pytest.mark.parametrize("slow", ["correction", "registration"])
def test_a_long_computation_holds_up_no_other_trial(api, client_for, monkeypatch, slow):
    api.register()
    api.register(id="Other")
    api.play("1NNN 2NNN")
    other = client_for("admin")
    requests = {
        "correction": lambda: expect(other.revise(counts(1, 1, 3, 1), "Late")),
        "registration": lambda: other.register(id="New"),
    }
    with _paused_while_deciding(monkeypatch, requests[slow]) as answer:
        assert api.report(counts(1, 1, 3, 0), "Other")["next_dose"] == 2
        assert not answer.done()
    assert answer.result()


@sqlite_only
def test_a_change_that_another_process_overtakes_is_worked_out_again(api, database_url, monkeypatch):
    api.register()
    api.play("1NNN")
    correction = lambda: api.revise(counts(1, 1, 3, 1), "Late")  # noqa: E731
    with closing(Database(database_url)) as elsewhere, _paused_while_deciding(monkeypatch, correction) as answer:
        report_cohort(elsewhere, OPERATOR, "T", NewCohort(**counts(2, 2, 3, 3)))
    decision = expect(answer.result())
    assert (decision["sequence"], [dose["dlts"] for dose in decision["doses"][:2]]) == (3, [1, 3])
    api.assert_verifies()


@sqlite_only
def test_a_key_that_is_used_meanwhile_for_another_trial_is_refused(api, monkeypatch):
    api.register()
    api.register(id="Other")

    def post(trial):
        return api.post(f"/v1/trials/{trial}/cohorts", json=counts(1, 1, 3, 0), headers={"Idempotency-Key": "k"})

    with _paused_while_deciding(monkeypatch, lambda: post("T")) as answer:
        expect(post("Other"), 201)
    assert "already used" in "".join(refused(answer.result(), 422).values())
    assert api.read("/v1/trials/T/cohorts")["items"] == []


@sqlite_only
def test_a_write_that_bypasses_the_lock_is_not_lost_in_silence(api, database):
    api.register()
    with pytest.raises(DatabaseUnavailable, match="readonly"):
        changing(database, "T", "tests", lambda trial: trial.connection.execute(trials.update(), {"title": "New"}))


def test_a_cached_property_of_one_object_does_not_wait_for_another_s():
    both_inside = threading.Barrier(2, timeout=10)

    class Slow:
        @cached_property
        def value(self):
            return both_inside.wait()

    objects = Slow(), Slow()
    with ThreadPoolExecutor(2) as pool:
        values = list(pool.map(lambda each: each.value, objects))
    assert sorted(values) == [0, 1]
    assert [each.value for each in objects] == values
