import hashlib
from datetime import timedelta

import pytest
from sqlalchemy import exc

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
