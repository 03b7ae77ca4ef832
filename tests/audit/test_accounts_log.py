import hashlib
import re
from datetime import timedelta

import pytest
from sqlalchemy import exc

from app.audit.accounts import account_state, log_account
from app.services.account_changes import changing_accounts
from app.services.audit import restore_triggers
from app.services.simulations.queue import claim_job
from tests.support.client import OPERATOR, study
from tests.support.marks import sqlite_only
from tests.support.tampering import tamper

WAYS_ROUND = {
    "sqlite": [
        ["DROP TRIGGER decisions_no_replace"],
        [
            "DROP TRIGGER decisions_no_update",
            "CREATE TRIGGER decisions_no_update BEFORE UPDATE ON decisions BEGIN SELECT 1; END",
        ],
    ],
    "postgresql": [
        ["DROP TRIGGER decisions_append_only ON decisions"],
        ["ALTER TABLE decisions DISABLE TRIGGER decisions_append_only"],
        ["ALTER TABLE decisions ENABLE REPLICA TRIGGER decisions_append_only"],
        [
            "CREATE OR REPLACE FUNCTION doseward_refuse_change() RETURNS trigger LANGUAGE plpgsql "
            "AS 'BEGIN RETURN NULL; END'"
        ],
        [
            "CREATE OR REPLACE TRIGGER decisions_append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON decisions "
            "FOR EACH STATEMENT WHEN (false) EXECUTE FUNCTION doseward_refuse_change()"
        ],
    ],
}


def test_verification_notices_each_way_round_a_trigger_until_it_is_put_back(api, database):
    api.register()
    for statements in WAYS_ROUND[database.url.get_backend_name()]:
        with database.write() as connection:
            for statement in statements:
                connection.exec_driver_sql(statement)
        for result in (api.verify(), api.read("/v1/audit/verification")):
            assert (result["valid"], "decisions" in result["failure"]["detail"]) == (False, True), statements
        assert "decisions" in restore_triggers(database, OPERATOR, "A vendor's script dropped it")
        api.assert_verifies()
        with pytest.raises(exc.DBAPIError, match="append-only"), database.write() as connection:
            connection.exec_driver_sql("UPDATE decisions SET decision = ''")
    assert api.read("/v1/audit/verification")["valid"]
    assert "A vendor's script" in api.get("/v1/audit/export?format=csv").text


@pytest.fixture
def finished(api, database):
    for seed in (1, 2):
        job = api.simulate(study(seed=seed))
        claim_job(database, timedelta(minutes=1)).succeed(f'{{"seed": {seed}}}')
    return job


def test_the_hash_of_results_is_logged_and_a_swap_is_noticed(api, database, finished):
    logged = api.read("/v1/audit")["items"][-1]["data"]["after"]["results_sha256"]
    assert logged == hashlib.sha256(api.get(f"{finished}/results").content).hexdigest()
    assert api.read("/v1/audit/verification")["valid"]
    tamper(database, "UPDATE simulation_results SET results = (SELECT min(results) FROM simulation_results)")
    detail = api.read("/v1/audit/verification")["failure"]["detail"]
    assert f"results of simulation {finished.rpartition('/')[2]} differs from the log, in its content" in detail


@sqlite_only
@pytest.mark.parametrize(
    ("statement", "words"),
    [("DELETE FROM simulation_results", "no longer holds"), ("UPDATE simulations SET study = '{}'", "in its settings")],
)
def test_results_that_were_removed_or_given_other_settings_are_noticed(api, database, finished, statement, words):
    tamper(database, statement)
    assert words in api.read("/v1/audit/verification")["failure"]["detail"]


def failures(api):
    result = api.read("/v1/audit/verification")
    return [each["detail"] for each in (result["failure"], *result.get("other_failures", ()))]


def test_every_altered_record_is_named(api, database, new_user, finished):
    new_user()
    tamper(database, "UPDATE simulation_results SET results = '{}'")
    tamper(database, f"DELETE FROM simulation_results WHERE simulation_id = '{finished.rpartition('/')[2]}'")
    tamper(database, "UPDATE users SET role = 'admin'")
    altered, deleted, role = failures(api)
    assert ("in its content" in altered, "no longer holds" in deleted, "in its role" in role) == (True, True, True)


@sqlite_only
def test_changes_that_later_events_covered_hide_no_other(api, database, new_user, finished):
    for name in ("ada", "bo", "cy"):
        new_user(name)
    tamper(database, "UPDATE users SET role = 'admin'")
    with changing_accounts(database) as connection:
        for name in ("ada", "bo"):
            log_account(connection, "system", "user", "locked_out", name, account_state(connection, "user", name))
    assert [re.search(r"the user (\w+)", each)[1] for each in failures(api)] == ["ada", "bo", "cy"]


@sqlite_only
def test_past_fifty_the_rest_are_counted(api, database, new_user):
    for number in range(53):
        new_user(f"user{number}")
    tamper(database, "UPDATE users SET role = 'admin'")
    *named, rest = failures(api)
    assert (len(set(named)), rest) == (50, "3 more differences from the log, not listed here.")
