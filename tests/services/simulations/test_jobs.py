import csv
import io
import threading

import pytest

from app.settings import Settings
from app.worker.simulations import run_next_simulation
from tests.reference import load
from tests.support.client import everything_stored, expect, refused, study

PATH = "/v1/simulations"
FOR_A_TRIAL = {"trial_id": "T", "random_scenarios": {"count": 2}}


def work(database):
    return run_next_simulation(database, Settings(), threading.Event())


def test_a_job_from_submission_to_results(api, database):
    scenarios = [{"name": "=cmd()", "toxicity": [0.15, 0.3, 0.45, 0.6]}, {"toxicity": [0.1, 0.4, 0.2, 0.5]}]
    job = api.simulate(study("mtpi", scenarios=scenarios, random_scenarios={"count": 3}))
    queued = api.read(job)
    assert (queued["status"], queued["progress"]) == ("queued", 0)
    assert "'scenario 2' is not monotone" in queued["warnings"][0]
    refused(api.get(f"{job}/results"), 409, "no_results")
    assert (work(database), work(database)) == (True, False)
    assert (api.read(job)["status"], api.read(job)["progress"]) == ("succeeded", 1)
    results = api.read(f"{job}/results")
    expected = load("independent")["exact_operating_characteristics"][0]["selection"]
    assert results["results"][0]["selection"] == pytest.approx(expected, abs=1e-8)
    assert (len(results["results"]), results["warnings"]) == (5, queued["warnings"])
    first = next(csv.DictReader(io.StringIO(api.get(f"{job}/results?format=csv").content.decode("utf-8-sig"))))
    assert (first["scenario"], float(first["selection_2"])) == ("'=cmd()", results["results"][0]["selection"][1])
    refused(api.delete(job), 409, "simulation_ended")
    assert api.post(PATH, json=results["request"]).status_code == 202


def test_a_cancelled_job_is_not_run(api, database):
    job = api.simulate(study())
    assert expect(api.delete(job))["status"] == expect(api.delete(job))["status"] == "cancelled"
    assert not work(database)


def test_a_failing_job_ends_failed_with_the_reason(api, database):
    job = api.simulate(study(max_sample_size=1000, cohort_size=1, method="exact"))
    work(database)
    assert (api.read(job)["status"], api.read(job)["attempts"]) == ("failed", 1)
    assert "Monte Carlo" in api.read(job)["error"]


def test_bad_requests_are_refused_when_submitted(api, database):
    api.register()
    before = everything_stored(database)
    cases = [
        (study(toxicity=[0.1, 1.2]), "/scenarios/0/toxicity/1"),
        (study(toxicity=[-0.1, 0.2]), "/scenarios/0/toxicity/0"),
        (study(dose_count=5), "/scenarios/0/toxicity"),
        (
            study(scenarios=[{"name": "random 1", "toxicity": [0] * 4}], random_scenarios={"count": 1}),
            "/scenarios/0/name",
        ),
        (study(scenarios=[]), "/scenarios"),
        (study(random_scenarios={"count": 5, "mtd_within": 0}), "/random_scenarios/mtd_within"),
        (study(random_scenarios={"count": 10_000}, trials=10**8), "/trials"),
        (study(*["boin"] * 7, random_scenarios={"count": 10_000}, method="exact"), "/designs"),
        (study("boin", "nothing"), "/designs/1/name"),
        (study("boin", {"name": "crm", "skeleton": [0.1]}), "/designs/1/skeleton"),
        (study("boin", "crm", start_dose=5), "/start_dose"),
        (study(target=None), "/target"),
        (study(from_current_data=True), "/from_current_data"),
        (FOR_A_TRIAL | {"target": 0.3}, "/target"),
    ]
    for request, pointer in cases:
        assert list(refused(api.post(PATH, json=request), 422)) == [pointer]
    refused(api.post(PATH, json=FOR_A_TRIAL | {"trial_id": "U"}), 404, "trial_not_found")
    refused(api.get(f"{PATH}/a%00"), 404, "simulation_not_found")
    assert everything_stored(database) == before


def test_the_queue_is_bounded(api, monkeypatch):
    monkeypatch.setattr("app.services.simulations.jobs.MAX_QUEUE", 2)
    jobs = [api.simulate(study()) for _ in range(2)]
    refused(api.post(PATH, json=study()), 429, "queue_full")
    api.delete(jobs[0])
    jobs.append(api.simulate(study()))
    first = api.read(PATH, limit=2)
    listed = first["items"] + api.read(PATH, cursor=first["next"])["items"]
    assert [f"{PATH}/{job['id']}" for job in listed] == jobs[::-1]


def test_a_limited_key_sees_its_trials_jobs_and_its_own(api, client_for):
    api.register()
    api.register(id="U")
    limited = client_for("statistician", ["T"])
    visible = [api.simulate(FOR_A_TRIAL), limited.simulate(study())]
    for hidden in (api.simulate(FOR_A_TRIAL | {"trial_id": "U"}), api.simulate(study())):
        for response in (limited.get(hidden), limited.get(f"{hidden}/results"), limited.delete(hidden)):
            refused(response, 404, "simulation_not_found")
    assert [f"{PATH}/{job['id']}" for job in limited.read(PATH)["items"]] == visible[::-1]
    refused(limited.post(PATH, json=FOR_A_TRIAL | {"trial_id": "U"}), 404, "trial_not_found")
    refused(client_for("clinician").post(PATH, json=study()), 403, "forbidden")
