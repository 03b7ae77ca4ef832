"""It fails closed: with no design, or with rows that depart from the log, no route gives a dose."""

import json

import pytest
from sqlalchemy import select

from app.core.designs.i3plus3 import I3Plus3
from app.core.registry import registry
from app.db.webhook_tables import webhook_deliveries
from app.services import trial_memory
from app.services.errors import Conflict
from app.services.trials.unverified import advise_again, rebuild_trial, trials_without_their_design
from tests.scenarios.steps import every_view_agrees
from tests.support.client import OPERATOR, counts, expect, flags, refused, rows_of, subjects
from tests.support.marks import sqlite_only
from tests.support.patients import Trial
from tests.support.tampering import tamper


class Visitor(I3Plus3):
    name = "visitor"


@pytest.fixture
def trial(api, new_user):
    new_user()
    return Trial(api, "T")


def assert_unverified(trial):
    decision = trial.now
    assert (decision["in_force"]["dose"], decision["in_force"]["mtd"], decision["mtd"]) == (None, None, None)
    assert "unverified" in [each["code"] for each in decision["in_force"]["restraints"]]
    every_view_agrees(trial.api, decision)


def last_message(database):
    with database.read() as connection:
        told = json.loads(connection.scalars(select(webhook_deliveries.c.payload)).one())
    return told["type"], told["data"]["next_dose"]


@pytest.fixture
def orphan(api, trial):
    """40 mg is signed, and then the design goes missing."""
    with registry().including(Visitor):
        api.register("visitor", dlt_window_days=28)
        api.play("1NNN 2NNN")
        assert trial.sign()["in_force"]["dose"]["amount"] == 40
    return trial


def test_without_its_design_a_trial_gives_no_dose_and_takes_dlts_holds_and_stops(api, database, orphan):
    assert_unverified(orphan)
    assert trials_without_their_design(database, OPERATOR) == [("T", "visitor")]
    refused(api.sign(2, meaning="override", dose_level=1, reason="To be safe"), 409, "design_unavailable")
    refused(api.amend(max_sample_size=33), 409, "design_unavailable")
    for change in (
        lambda: api.report(subjects(3, 3, "TPP")),
        lambda: orphan.record("3-2", outcome="dlt"),
        lambda: orphan.sign(meaning="hold", reason="Two DLTs"),
        lambda: orphan.enrol(40, "P"),
        lambda: orphan.sign(meaning="stop", reason="Too toxic"),
    ):
        assert change()["in_force"]["dose"] is None
        assert_unverified(orphan)
    assert (orphan.now["doses"][2]["dlts"], orphan.now["status"]) == (2, "stopped")
    api.assert_verifies()
    with registry().including(Visitor):
        api.assert_verifies()
        assert (advise_again(database, OPERATOR), orphan.now["in_force"]["basis"]) == (["T"], "stop")


@sqlite_only
def test_once_the_design_is_back_it_weighs_what_came_meanwhile(api, database, orphan):
    expect(orphan.upload(rows_of("10NNN 20NNN 80TTN")[6:]))
    orphan.sign(meaning="hold", reason="Two DLTs")
    with registry().including(Visitor):
        advise_again(database, OPERATOR)
        assert "not at the recommended 40 mg" in flags(orphan.now)["deviation"]["message"]
        assert orphan.sign(meaning="resume", reason="Reviewed")["in_force"]["dose"]["amount"] == 40
        assert advise_again(database, OPERATOR) == []
        api.assert_verifies()


@sqlite_only
def test_if_nothing_came_the_signed_dose_is_back(orphan):
    assert_unverified(orphan)
    with registry().including(Visitor):
        assert (orphan.now["in_force"]["dose"]["amount"], orphan.now["in_force"]["signed"]) == (40, True)


@sqlite_only
def test_a_start_warns_and_tells_the_webhooks(api, doseward, database, orphan):
    expect(api.post("/v1/webhooks", json={"url": str(api.base_url)}), 201)
    with doseward.serving("--no-worker") as server:
        assert "the design visitor of trial T cannot be loaded" in server.output()
    assert last_message(database) == ("decision.made", None)


@sqlite_only
def test_a_migration_names_the_design(doseward, database, orphan):
    done = doseward("migrate", "--json")
    assert "the design visitor of trial T cannot be loaded" in done.stderr
    assert json.loads(done.stdout)["designs_missing"] == [{"trial_id": "T", "design": "visitor"}]


ROWS = {
    "sign_off": "UPDATE trials SET sign_off = replace(sign_off, '40.0', '160.0')",
    "decision": "UPDATE decisions SET decision = replace(decision, '40.0', '160.0') WHERE sequence = 2",
    "no sign_off": "UPDATE trials SET sign_off = NULL",
    "rolled back": "UPDATE trials SET decision_sequence = 1",
}


@pytest.fixture
def signed(api, trial):
    api.register("boin")
    api.play("1NNN 2NNN")
    trial.sign()
    return trial


@pytest.mark.parametrize("alteration", ROWS.values(), ids=ROWS)
def test_an_edited_row_gives_no_dose_and_stays_on_record_until_it_is_rebuilt(api, database, signed, alteration):
    tamper(database, alteration)
    assert api.read("/v1/trials")["items"][0]["in_force"]["dose"] is None
    assert api.report(counts(3, 3, 3, 0))["in_force"]["dose"] is None
    assert_unverified(signed)
    assert not api.verify()["valid"]
    assert [each["type"] for each in api.events()].count("trial.mismatch_found") == 1
    refused(api.sign(3), 409, "log_invalid")
    assert rebuild_trial(database, OPERATOR, "T", "A script edited it").in_force.dose is None
    api.assert_verifies()
    assert_unverified(signed)
    assert signed.sign()["in_force"]["dose"]["amount"] == 80
    assert rebuild_trial(database, OPERATOR, "T", "Again") is None


@sqlite_only
def test_a_correction_does_not_cover_up_an_edited_cohort(api, database, signed):
    tamper(database, """UPDATE cohorts SET outcomes = replace(outcomes, '"dlts": 0', '"dlts": 1') WHERE number = 2""")
    assert expect(api.revise(counts(2, 2, 4, 0), "One more"))["in_force"]["dose"] is None
    assert "records a mismatch" in api.verify()["failure"]["detail"]


@sqlite_only
def test_a_repeated_cohort_is_judged_by_the_log(api, database, signed):
    tamper(database, "DELETE FROM cohorts WHERE number = 2")
    assert expect(api.post("/v1/trials/T/cohorts", json=counts(2, 2, 3, 0)))["sequence"] == 2
    refused(api.post("/v1/trials/T/cohorts", json=counts(2, 2, 3, 1)), 409, "cohort_exists")


@pytest.mark.parametrize(
    "alteration",
    [
        "UPDATE audit_events SET data = replace(data, '40.0', '160.0') WHERE type = 'decision.signed'",
        "DELETE FROM audit_events WHERE type = 'decision.signed'",
    ],
    ids=["edited", "cut short"],
)
def test_a_damaged_log_gives_no_dose_and_cannot_be_rebuilt_from(api, database, signed, alteration):
    tamper(database, alteration)
    assert api.read("/v1/trials")["items"][0]["in_force"]["dose"] is None
    assert api.report(counts(3, 3, 3, 2))["doses"][2]["dlts"] == 2
    refused(api.amend(cohort_size=2), 409, "log_invalid")
    signed.sign(meaning="hold", reason="The log is in doubt")
    trial_memory._recollections.clear()
    assert_unverified(signed)
    with pytest.raises(Conflict, match="restore a backup"):
        rebuild_trial(database, OPERATOR, "T", "It was edited")


@sqlite_only
def test_the_command_rebuilds_and_a_webhook_has_told_of_the_mismatch(api, database, doseward, signed):
    expect(api.post("/v1/webhooks", json={"url": str(api.base_url)}), 201)
    tamper(database, ROWS["sign_off"])
    assert_unverified(signed)
    assert last_message(database) == ("decision.made", None)
    assert "Treat nobody" in doseward("rebuild", "T", "--reason", "A script edited it").stdout
    api.assert_verifies()
