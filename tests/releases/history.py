"""Fills an empty database through the commands and the API, with something of everything that can be stored."""

from contextlib import closing

from app.core.conformance import example_protocol
from app.core.registry import registry
from app.core.rules import rules_for
from tests.edc.builders import as_csv
from tests.releases import conduct
from tests.services.webhooks.support import listening, reply
from tests.support.client import PASSWORD, Client, counts, expect, ladder, refused, rows_of, study, subjects
from tests.support.pages import Reader
from tests.support.redcap import TOKEN, redcap_stand_in
from tests.support.servers import wait_until

OPEN_TRIAL = "eventful"


def fill(doseward):
    """Returns the secrets that were handed out."""
    secrets = _accounts(doseward) | {"secret_key": doseward.environment["DOSEWARD_SECRET_KEY"]}
    conduct.restored_trials(doseward, secrets["key"])
    with (
        redcap_stand_in() as redcap,
        listening(lambda request: reply(request, 204 if request.path == "/up" else 503)) as receiver,
        doseward.serving() as server,
        Client(server.url, secrets["key"]) as api,
    ):
        for design in registry():
            _trial_of(api, design)
        _eventful_trial(api)
        _imported_trial(api)
        conduct.release_one(api)
        conduct.trial_of_single_patients(api)
        conduct.trial_whose_source_failed(api, redcap)
        secrets["trigger_path"] = _connected_trial(api, redcap)
        _ended_trials(api, receiver)
        _logins(api, server.url)
        api.simulate(study("boin", "tite_boin", dlt_window_days=28, timing={"days_between_patients": 10}, trials=20))
        wait_until(lambda: _job_statuses(api) == {"succeeded"}, 300, "the simulations")
    with doseward.serving("--no-worker") as server, Client(server.url, secrets["key"]) as api:
        assert api.delete(api.simulate(study("mtpi"))).is_success
        api.simulate(study("boin", max_sample_size=12))
    return secrets


def _job_statuses(api):
    return {job["status"] for job in api.read("/v1/simulations", limit=100)["items"]}


def _accounts(doseward):
    def key(name, *options):
        return doseward("keys", "create", "--name", name, *options).stdout.strip()

    secrets = {
        "key": key("admin", "--role", "admin"),
        "limited_key": key("site", "--role", "edc", "--trial", OPEN_TRIAL),
        "revoked_key": key("lost", "--role", "viewer"),
        "password": PASSWORD,
    }
    doseward("keys", "revoke", "lost", "--reason", "Left on a train")
    for name in ("ada", "ben", "cy"):
        options = ("--name", name, "--full-name", f"Dr {name.title()} Exämple", "--role", "clinician")
        doseward("users", "create", *options, "--password-stdin", stdin=PASSWORD)
    doseward("users", "update", "ben", "--role", "statistician", "--trial", OPEN_TRIAL)
    doseward("users", "password", "cy", "--password-stdin", stdin=PASSWORD)
    for verb, name in (("disable", "ben"), ("disable", "cy"), ("enable", "cy")):
        doseward("users", verb, name)
    return secrets


def _trial_of(api, design):
    trial, protocol = design.name, example_protocol(design)
    expect(api.post("/v1/trials", json={"id": trial, **protocol.model_dump(mode="json")}), 201)
    api.report(counts(1, 1, 3, 0), trial)
    pending = subjects(2, 2, "NTP")
    pending["subjects"][2]["follow_up_days"] = 20.5
    api.report(pending, trial)
    expect(api.revise(subjects(2, 2, "NTN"), trial=trial))
    scenario = {"name": "steep", "toxicity": [0.05, 0.15, 0.3, 0.5, 0.7]}
    if rules_for(protocol).reads_responses:
        scenario["response"] = [0.1, 0.2, 0.4, 0.5, 0.5]
    api.simulate({"trial_id": trial, "scenarios": [scenario], "trials": 20, "seed": 1})


def _eventful_trial(api):
    trial = OPEN_TRIAL
    api.register("boin", trial, title="Étude № 1: “first in human”")
    api.report(subjects(1, 1, "NNXN"), trial)
    expect(api.sign(1, trial), 201)
    api.report(counts(2, 2, 3, 0), trial)
    expect(api.sign(2, trial, meaning="override", dose_level=2, reason="Two grade 2 events"), 201)
    api.report(subjects(3, 2, "NNN"), trial)
    api.report(counts(4, 1, 2, 0, backfill=True), trial)
    expect(api.revise(counts(2, 2, 3, 2), "Two late DLTs", trial))
    api.report(counts(5, 4, 3, 0), trial)
    expect(api.delete(f"/v1/trials/{trial}/cohorts/5", params={"reason": "Another trial's cohort"}))
    expect(api.amend(trial, doses=ladder(7.5, 10, 20, 30, 40, 80, 160), max_sample_size=36), 201)
    decision = expect(api.amend(trial, "Protocol version 3", cohort_size=4), 201)
    expect(api.sign(decision["sequence"], trial), 201)


def _imported_trial(api):
    api.register("mtpi2", "imported")
    expect(api.put("/v1/trials/imported/mapping", json={"subject": "subject", "yes": ["ja"], "no": ["nein"]}))
    expect(api.post("/v1/trials/imported/imports", content=as_csv(rows_of("10NNN 20NNP"))))
    later = as_csv(rows_of("10NTN 20NNN 40NPP"))
    expect(api.post("/v1/trials/imported/imports", content=later, params={"reason": "Source data verified"}))


def _connected_trial(api, redcap):
    path, connector = "/v1/trials/connected/redcap", {"url": redcap.url, "token": TOKEN}
    api.register("i3plus3", "connected")
    redcap.hold(rows_of("10NNN 20NTN"))
    expect(api.put(path, json=connector))
    assert api.delete(path).is_success
    trigger_path = expect(api.put(path, json=connector))["trigger_path"]
    wait_until(lambda: api.read(path)["status"] == "ok", what="the pull")
    return trigger_path


def _ended_trials(api, receiver):
    api.register("boin", "stopped")
    api.register("boin", "completed", max_sample_size=6)
    hooks = [
        expect(api.post("/v1/webhooks", json={"url": receiver + path, "trials": trials}), 201)["id"]
        for path, trials in (("/up", ["stopped", "completed"]), ("/down", ["stopped"]))
    ]
    expect(api.post(f"/v1/webhooks/{hooks[0]}/secret", json={"url": receiver + "/up"}))
    api.play("1TTT", "stopped")
    api.play("1NNN 2NTN", "completed")
    expect(api.sign(2, "completed"), 201)

    def tried(hook):
        return [bool(each["attempts"]) for each in api.read(f"/v1/webhooks/{hook}/deliveries")["items"]]

    wait_until(lambda: all(tried(hooks[0])) and any(tried(hooks[1])), what="the deliveries")


def _logins(api, url):
    Reader(url, "ada").close()
    with closing(Reader(url, "cy")) as reader:
        reader.post("/logout", data=reader.open("/").fields)
        for name in ("ada", "nobody"):
            reader.fill("/login", username=name, password="a wrong guess")
    for _ in range(5):
        refused(api.sign(1, "stopped", username="cy", password="a wrong guess"), 403, "wrong_password")
