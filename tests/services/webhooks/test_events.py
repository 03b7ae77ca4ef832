"""What is announced, and to whom."""

from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from app.core.cohorts import parse_outcomes
from app.db.webhook_tables import webhooks
from app.services.simulations.queue import claim_job
from app.services.trial_change import TrialChange
from tests.support.client import OPERATOR, counts, expect, study
from tests.support.marks import postgresql_only, sqlite_only
from tests.support.servers import wait_until

MINUTE = timedelta(minutes=1)
(COHORT,) = parse_outcomes("1NNN")


def test_decisions_and_signatures_arrive_as_the_api_gives_them(api, subscribe, deliver, new_user):
    endpoint = subscribe()
    new_user()
    api.register(doses=[{"amount": amount, "unit": "µg"} for amount in (1, 2, 3)])
    start, (decision,) = api.read("/v1/trials/T/recommendation"), api.play("1NNN")
    expect(api.post("/v1/trials/T/cohorts", json=counts(1, 1, 3, 0)))  # A retry is no news.
    signature = expect(api.sign(1), 201)
    deliver()
    assert endpoint.messages == [
        {"type": "decision.made", "timestamp": start["created_at"], "data": start | {"order": 1}},
        {"type": "decision.made", "timestamp": decision["created_at"], "data": decision | {"order": 2}},
        {
            "type": "decision.signed",
            "timestamp": signature["signed_at"],
            "data": {"trial_id": "T", **signature, "order": 3},
        },
    ]
    assert len(set(endpoint.ids)) == 3
    assert endpoint.requests[0].headers["content-type"] == "application/json"


def test_an_ending_is_announced_only_when_the_status_changes(api, subscribe, deliver):
    endpoint = subscribe(events=["trial.stopped", "trial.completed"])
    api.register(max_sample_size=4, cohort_size=4)
    statuses = [api.report(counts(1, 1, 4, 4))["status"]]
    statuses += [expect(api.revise(counts(1, 1, 4, dlts), "Re-assessed"))["status"] for dlts in (3, 1, 0, 4)]
    assert statuses == ["stopped", "stopped", "completed", "completed", "stopped"]
    deliver()
    assert [(message["type"], message["data"]["sequence"]) for message in endpoint.messages] == [
        ("trial.stopped", 1),
        ("trial.completed", 3),
        ("trial.stopped", 5),
    ]


def test_a_simulation_is_announced_when_it_succeeds_or_fails(api, database, subscribe, deliver):
    endpoint = subscribe()
    api.delete(api.simulate(study()))
    jobs = [api.simulate(study()) for _ in range(2)]
    claim_job(database, MINUTE).retry("Interrupted.")
    claim_job(database, MINUTE).succeed("{}")
    claim_job(database, MINUTE).fail("Out of memory.")
    deliver()
    assert endpoint.types == ["simulation.finished"] * 2
    assert [message["data"]["status"] for message in endpoint.messages] == ["succeeded", "failed"]
    for message, job in zip(endpoint.messages, jobs, strict=True):
        assert message["data"].items() <= api.read(job).items()


@sqlite_only
def test_a_webhook_hears_only_of_its_trials(api, client_for, database, subscribe, deliver):
    limited = subscribe(client_for("edc", ["T"]))
    api.register(id="T")
    api.register(id="U")
    named = subscribe(trials=["U"])
    for trial in "TU":
        api.play("1NNN", trial)
        api.simulate({"trial_id": trial, "random_scenarios": {"count": 1}})
    api.simulate(study())
    while job := claim_job(database, MINUTE):
        job.succeed("{}")
    deliver()
    assert limited.types == ["decision.made", "decision.made", "simulation.finished"]
    assert named.types == ["decision.made", "simulation.finished"]
    assert {message["data"]["trial_id"] for message in limited.messages} == {"T"}
    assert {message["data"]["trial_id"] for message in named.messages} == {"U"}


def test_a_change_that_is_rolled_back_owes_nothing(api, database, subscribe):
    api.register()
    endpoint = subscribe()

    def change_then_fail():
        with database.write() as connection:
            trial = TrialChange(connection, "T", OPERATOR.actor, None)
            trial.conclude(trial.ledger.report(COHORT))
            assert trial.connection.exec_driver_sql("SELECT count(*) FROM webhook_deliveries").scalar() == 1
            raise InterruptedError

    with pytest.raises(InterruptedError):
        change_then_fail()
    assert endpoint.deliveries() == []


@postgresql_only
def test_deleting_a_webhook_cannot_fail_a_change_under_way(api, database, subscribe):
    api.register()
    subscribe()

    def is_waiting():
        with database.lookup() as connection:
            return connection.exec_driver_sql("SELECT count(*) FROM pg_locks WHERE NOT granted").scalar()

    with ThreadPoolExecutor(1) as pool:
        with database.write() as connection:
            connection.execute(webhooks.delete())
            report = pool.submit(api.play, "1NNN")
            wait_until(is_waiting, what="the change to meet the deletion")
        assert report.result()[0]["sequence"] == 1


def test_every_message_about_a_trial_has_its_place_and_the_dose_then_in_force(
    api, database, subscribe, deliver, new_user
):
    endpoint = subscribe()
    new_user()
    api.register()
    api.play("1NNN")
    expect(api.sign(1, meaning="override", dose_level=1, reason="Late toxicity"), 201)
    api.simulate({"trial_id": "T", "random_scenarios": {"count": 1}})
    claim_job(database, MINUTE).succeed("{}")
    for sequence, meaning in enumerate(("hold", "resume", "stop"), start=1):
        expect(api.sign(sequence, meaning=meaning, reason="Minuted"), 201)
    deliver()
    seen = [(each["data"]["order"], each["type"], each["data"]["in_force"]["dose_level"]) for each in endpoint.messages]
    made, signed = "decision.made", "decision.signed"
    types = [made, made, signed, "simulation.finished", *[signed, made] * 3, "trial.stopped"]
    assert sorted(seen) == list(zip(range(1, 12), types, [1, 2, 1, 1, None, None, 1, 1, None, None, None], strict=True))
