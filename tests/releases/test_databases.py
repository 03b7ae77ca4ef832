"""Each release's databases, under today's program."""

import threading
from contextlib import closing
from datetime import datetime

import pytest

from app import __version__
from app.services.audit import verify_database
from app.worker.simulations import run_next_simulation
from tests.releases.history import OPEN_TRIAL
from tests.releases.sets import RELEASES
from tests.support.client import OPERATOR, Client, counts, expect, refused
from tests.support.marks import sqlite_only
from tests.support.pages import Reader, pdf_text

pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.folder.name)


@pytest.fixture
def answers(release, kind):
    return release.record(kind)["answers"]


def without_new_fields(now, then):
    """A later release may add fields to an answer."""
    if isinstance(now, dict) and isinstance(then, dict):
        return {name: without_new_fields(now[name], then[name]) for name in now if name in then}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return list(map(without_new_fields, now, then))
    return now


def test_every_log_verifies_and_replays(database, answers):
    then = [answer for path, answer in answers.items() if path.endswith("/verification")]
    now = list(verify_database(database, OPERATOR, None))
    assert [result.failure for result in now if not result.valid] == []
    assert {result.head: result.decisions_replayed for result in now} == {
        result["head"]: result["decisions_replayed"] for result in then
    }


def test_the_api_gives_the_answers_that_it_gave(api, answers, release, monkeypatch):
    # By today's clock the connector's next pull is long overdue.
    recorded_at = datetime.fromisoformat(answers["/v1/trials/connected/redcap"]["last_success_at"])
    monkeypatch.setattr("app.services.imports.redcap_connectors.now", lambda: recorded_at)
    for path, then in answers.items():
        now = without_new_fields(expect(api.get(path)), then)
        if path.startswith("/v1/trials?"):
            now, then = (
                [it for it in each["items"] if it["id"] not in release.corrected_since] for each in (now, then)
            )
        elif any(path.startswith(f"/v1/trials/{id}") for id in release.corrected_since):
            continue
        assert now == then, path


@sqlite_only
def test_the_pdfs_show_what_was_stored(api, answers, release):
    step = 6 if release.folder.name == __version__ else 1  # What this very version stores, other tests print too.
    for trial in answers["/v1/trials?limit=100"]["items"][::step]:
        path = f"/v1/trials/{trial['id']}"
        assert answers[path]["audit_head"] in pdf_text(api, f"{path}/report"), path
    for job in answers["/v1/simulations?limit=100"]["items"][::step]:
        if job["trial_id"]:
            assert job["id"] in pdf_text(api, f"/v1/trials/{job['trial_id']}/appendix"), job["trial_id"]


def test_keys_and_passwords_have_the_rights_that_they_had(api, server_url, secrets):
    with Client(server_url, secrets["limited_key"]) as limited, Client(server_url, secrets["revoked_key"]) as revoked:
        assert [trial["id"] for trial in limited.read("/v1/trials")["items"]] == [OPEN_TRIAL]
        assert revoked.get("/v1/trials").status_code == 401
    with closing(Reader(server_url)) as reader:
        assert reader.post(secrets["trigger_path"]).status_code == 204
        assert OPEN_TRIAL in reader.fill("/login", username="ada", password=secrets["password"]).text
    refused(api.sign(1, OPEN_TRIAL, username="ben", password=secrets["password"]), 403, "wrong_password")


def test_open_trials_take_another_cohort_and_still_verify(api, answers, secrets):
    enrolling = [trial["id"] for trial in answers["/v1/trials?limit=100"]["items"] if trial["status"] == "enrolling"]
    assert OPEN_TRIAL in enrolling
    for trial in enrolling:
        path = f"/v1/trials/{trial}"
        last, number = answers[f"{path}/recommendation"], len(answers[f"{path}/cohorts?limit=100"]["items"]) + 1
        decision = api.report(counts(number, last["next_dose"], 3, 0), trial)
        if trial == OPEN_TRIAL:
            expect(api.sign(decision["sequence"], trial, password=secrets["password"]), 201)
        result = api.verify(trial, head=answers[path]["audit_head"])
        replayed = answers[f"{path}/audit/verification"]["decisions_replayed"]
        assert (result["failure"], result["decisions_replayed"]) == (None, replayed + 1)


def test_a_simulation_that_was_queued_runs(api, answers, database, settings):
    (job,) = (job for job in answers["/v1/simulations?limit=100"]["items"] if job["status"] == "queued")
    assert run_next_simulation(database, settings, threading.Event())
    (result,) = api.read(f"/v1/simulations/{job['id']}/results")["results"]
    assert sum(result["selection"]) + result["no_selection"] == pytest.approx(1)


def test_webhooks_that_have_no_events_enter_the_log_with_its_next_change(api, release):
    ids, then = [each["id"] for each in api.read("/v1/webhooks")["items"]], api.read("/v1/audit/verification")
    assert api.delete(f"/v1/webhooks/{ids[0]}").status_code == 204
    added = api.read("/v1/audit", cursor=then["events"])["items"]
    assert [(event["type"], event["data"]["name"]) for event in added if event["type"] != "simulation.found"] == [
        *(("webhook.found", each) for each in ids if release.folder.name == "1.0.0"),
        ("webhook.deleted", ids[0]),
    ]
    assert api.read("/v1/audit/verification", head=then["head"])["failure"] is None
