import copy

import pytest
from sqlalchemy.exc import IntegrityError

from app.services.audit import verify_database, verify_export
from tests.support.client import OPERATOR, counts, everything_stored, refused
from tests.support.marks import sqlite_only
from tests.support.tampering import as_export, rechained, replace_log, tamper

EVENT = "log = 'T' AND sequence"


def failure(api, **parameters):
    result = api.verify(**parameters)
    assert not result["valid"]
    return result["failure"]["check"], result["failure"]["sequence"]


def test_an_untouched_log_verifies(eventful):
    head = eventful.read("/v1/trials/T")["audit_head"]
    expected = {"trial_id": "T", "valid": True, "events": 13, "decisions_replayed": 6, "head": head, "failure": None}
    expected |= {"not_reproduced": []}
    assert eventful.verify() == expected
    assert eventful.verify(head=eventful.read("/v1/trials/T/decisions/1")["audit_head"]) == expected


def test_triggers_refuse_changes(eventful, database):
    before = everything_stored(database)
    for table, column in (
        ("audit_events", "data"),
        ("decisions", "decision"),
        ("protocols", "reason"),
        ("signatures", "signature"),
    ):
        wholesale = f"REPLACE INTO {table} SELECT * FROM {table}" if database.sqlite_file else f"TRUNCATE {table}"
        for statement in (f"UPDATE {table} SET {column} = 'x'", f"DELETE FROM {table}", wholesale):
            with pytest.raises(IntegrityError, match="append-only"), database.write() as connection:
                connection.exec_driver_sql(statement)
    assert everything_stored(database) == before


TAMPERINGS = {
    "edit": (
        ("chain", 5),
        f"UPDATE audit_events SET data = replace(data, '\"dlts\": 0', '\"dlts\": 1') WHERE {EVENT} = 5",
    ),
    "garble": (("chain", 5), f"UPDATE audit_events SET data = '[' WHERE {EVENT} = 5"),
    "hollow out": (("chain", 5), f"UPDATE audit_events SET data = '[]' WHERE {EVENT} = 5"),
    "change the actor": (("chain", 9), f"UPDATE audit_events SET actor = 'user:ada' WHERE {EVENT} = 9"),
    "remove": (("chain", 7), f"DELETE FROM audit_events WHERE {EVENT} IN (7, 8)"),
    "remove all": (("chain", 1), "DELETE FROM audit_events WHERE log = 'T'"),
    "cut the tail": (("tables", 13), f"DELETE FROM audit_events WHERE {EVENT} = 13"),
    "reorder": (
        ("chain", 3),
        f"UPDATE audit_events SET sequence = 99 WHERE {EVENT} = 3",
        f"UPDATE audit_events SET sequence = 3 WHERE {EVENT} = 5",
        f"UPDATE audit_events SET sequence = 5 WHERE {EVENT} = 99",
    ),
    "alter a cohort": (
        ("tables", 7),
        "UPDATE cohorts SET outcomes = replace(outcomes, '\"dlt\"', '\"no_dlt\"') WHERE number = 3",
    ),
    "void a cohort": (("tables", 9), "UPDATE cohorts SET voided = true WHERE number = 2"),
    "remove a cohort": (("tables", 3), "DELETE FROM cohorts WHERE number = 1"),
    "alter a decision": (
        ("tables", 4),
        "UPDATE decisions SET decision = replace(decision, 'escalate', 'stay') WHERE sequence = 1",
    ),
    "alter the protocol": (
        ("tables", 11),
        "UPDATE protocols SET amendment = replace(amendment, '0.95', '0.99') WHERE version = 1",
    ),
    "add a signature": (("tables", None), "INSERT INTO signatures SELECT trial_id, 99, 1, signature FROM signatures"),
}


@pytest.mark.parametrize("name", TAMPERINGS)
def test_tampering_is_caught_at_the_first_bad_event(eventful, database, name):
    expected, *statements = TAMPERINGS[name]
    tamper(database, *statements)
    assert failure(eventful) == expected
    assert eventful.get("/v1/trials/T/audit/export?format=csv").status_code == 200


def test_a_whole_chain_rewritten_around_a_wrong_decision_is_caught(eventful, database):
    events = eventful.events()[:8]
    events[7]["data"] |= {"action": "escalate", "next_dose": 4}
    replace_log(database, rechained(events))
    assert eventful.read("/v1/trials/T/recommendation")["next_dose"] == 4
    assert failure(eventful) == ("replay", 8)
    assert "action = escalate, but the rules give stay" in eventful.verify()["failure"]["detail"]


def test_only_a_receipt_catches_a_consistent_cut_or_rewrite(eventful, database):
    events, receipt = eventful.events(), eventful.read("/v1/trials/T/decisions/3")["audit_head"]
    forged = copy.deepcopy(events[:8])
    forged[2]["actor"] = "user:ada"
    for log in (events[:6], rechained(forged)):
        replace_log(database, log)
        assert eventful.verify()["valid"]
        assert failure(eventful, head=receipt) == ("head", None)
    refused(eventful.get("/v1/trials/T/audit/verification?head=abc"), 422)


@sqlite_only
def test_replay_checks_each_kind_of_event(eventful):
    def forge(index, change):
        events = eventful.events()
        change(events[index]["data"])
        result = verify_export(as_export(rechained(events[: index + 2])))
        return result.failure and (result.failure.check, result.failure.sequence)

    def nudge(amount):
        return lambda data: data["doses"][0].update(estimate=data["doses"][0]["estimate"] + amount)

    assert forge(11, nudge(1e-5)) == ("replay", 12)
    assert forge(11, nudge(1e-8)) == ("replay", 13)  # Within tolerance, but no longer what was signed.
    assert forge(7, lambda data: data.update(safety_flags=[])) == ("replay", 8)
    assert forge(7, lambda data: data.pop("next_dose")) == ("replay", 8)
    assert forge(2, lambda data: data["after"]["outcomes"].update(dlts=3)) == ("replay", 4)
    assert forge(8, lambda data: data["before"]["outcomes"].update(patients=4)) == ("replay", 9)
    assert forge(8, lambda data: data.update(reason=None)) == ("replay", 9)
    assert forge(10, lambda data: data.update(reason=None)) == ("replay", 11)
    assert forge(7, lambda data: data["design"].update(version=99)) == ("replay", 8)
    assert forge(11, lambda data: data.update(next_cohort_size=3.0)) is None
    assert forge(12, lambda data: data.pop("decision_hash")) == ("replay", 13)
    assert forge(12, lambda data: data.update(decision_sequence=4)) == ("replay", 13)
    assert verify_export(as_export(eventful.events()[:7])).failure.sequence == 8


def test_a_change_that_fails_half_way_stores_nothing(api, database, monkeypatch):
    api.register()
    before = everything_stored(database)
    monkeypatch.setattr("app.services.trial_change.announce_events", lambda *_: 1 / 0)
    refused(api.post("/v1/trials/T/cohorts", json=counts(1, 1, 3, 0)), 500, "internal_error")
    assert everything_stored(database) == before


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE users SET role = 'admin'",
        "UPDATE users SET secret_hash = 'another'",
        "DELETE FROM users",
        "INSERT INTO api_keys SELECT 'x', name, role, trials, 'h', created_at, NULL FROM api_keys",
    ],
)
def test_accounts_are_checked_against_their_log(api, new_user, database, statement):
    new_user()
    assert [event["type"] for event in api.read("/v1/audit")["items"]] == ["key.created", "user.created"]
    assert all(result.valid for result in verify_database(database, OPERATOR))
    tamper(database, statement)
    assert api.read("/v1/audit/verification")["failure"]["check"] == "tables"


def test_only_an_unlimited_admin_reads_the_accounts_log(client_for):
    for client in (client_for("clinician"), client_for("admin", ["T"])):
        refused(client.get("/v1/audit"), 403, "forbidden")
