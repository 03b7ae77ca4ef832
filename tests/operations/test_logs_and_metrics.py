import json
import logging
import socket

from prometheus_client.parser import text_string_to_metric_families

from app.logs import JsonFormatter
from tests.support.client import Client, expect, refused, study
from tests.support.marks import sqlite_only
from tests.support.servers import WarmCommand, wait_until

SUBJECT = "Subject-4711"
COHORT = {"number": 1, "dose_level": 1, "subjects": [{"id": SUBJECT, "outcome": "dlt"}]}


def log_lines(server):
    """All that it wrote after its welcome."""
    return [json.loads(line) for line in server.output().partition("/docs\n")[2].splitlines()]


@sqlite_only
def test_the_log_is_json_with_request_ids_and_no_secret_or_subject(tmp_path, database_url, new_key):
    key = new_key()
    with WarmCommand(tmp_path, database_url).serving() as server, Client(server.url, key) as api:
        api.register()
        reported = api.post("/v1/trials/T/cohorts", json=COHORT)
        api.delete("/v1/trials/T/cohorts/1", params={"reason": f"{SUBJECT} withdrew"})
        api.sign(1, password="hunter2hunter2")
        for path in (f"/v1/trials/{SUBJECT}", f"/{SUBJECT}", f"/hooks/redcap/{SUBJECT}"):
            api.post(path)
            api.get(path)
        with socket.create_connection(("127.0.0.1", api.base_url.port)) as raw:
            raw.sendall(f"{SUBJECT} is not HTTP\r\n\r\n".encode())
            assert b"400" in raw.recv(100)
    lines = log_lines(server)
    [line] = (each for each in lines if each.get("request_id") == reported.headers["x-request-id"])
    assert (line["route"], line["status"], line["trial_id"]) == ("/v1/trials/{trial_id}/cohorts", 201, "T")
    assert line["actor"].endswith("(admin)")
    assert sum(each["message"] == "request" for each in lines) == 10
    assert not any(secret in server.output() for secret in (SUBJECT, "hunter2", key.rpartition("_")[2]))


@sqlite_only
def test_a_failure_is_logged_under_its_request_id_without_its_message(api, caplog, monkeypatch):
    def fail(*_):
        raise ValueError(SUBJECT)

    monkeypatch.setattr("app.services.trials.cohorts.report_cohort", fail)
    caplog.handler.setFormatter(JsonFormatter())
    with caplog.at_level(logging.ERROR):
        response = api.post("/v1/trials/T/cohorts", json=COHORT)
        line = json.loads(wait_until(lambda: caplog.text))
    refused(response, 500, "internal_error")
    assert (line["request_id"], line["errors"][0]["type"]) == (response.headers["x-request-id"], "builtins.ValueError")
    assert line["errors"][0]["stack"][-1].endswith(" fail")
    assert SUBJECT not in caplog.text


@sqlite_only
def test_a_proxy_s_request_id_is_kept_if_it_is_plain(api):
    def answered(offered):
        return api.get("/healthz", headers={"X-Request-ID": offered}).headers["x-request-id"]

    assert answered("from-the-proxy.1") == "from-the-proxy.1"
    assert len({answered(offered) for offered in ('"quoted id"', '"quoted id"', "x" * 65, "x" * 65)}) == 4


def test_metrics(api, client_for):
    scraper = client_for("viewer")

    def sample(name, **labels):
        families = text_string_to_metric_families(scraper.get("/v1/metrics").text)
        return sum(s.value for family in families for s in family.samples if (s.name, s.labels) == (name, labels))

    cohorts = {"method": "POST", "route": "/v1/trials/{trial_id}/cohorts", "status": "201"}
    before = sample("doseward_request_duration_seconds_count", **cohorts)
    for trial, outcomes in {"A": "1NNN 2NNN", "B": "1NNN", "C": "1TTT"}.items():
        api.register(id=trial)
        api.play(outcomes, trial)
    api.simulate(study())
    assert sample("doseward_request_duration_seconds_count", **cohorts) == before + 4
    assert (sample("doseward_trials", status="enrolling"), sample("doseward_trials", status="stopped")) == (2, 1)
    assert sample("doseward_simulations", status="queued") == 1


def test_a_server_is_not_ready_on_another_schema(api, database):
    expect(api.get("/readyz"))
    with database.write() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '0001'")
    refused(api.get("/readyz"), 503, "database_unavailable")
    expect(api.get("/healthz"))
