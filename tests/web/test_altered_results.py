"""Results that are not those of the accounts log are shown nowhere."""

from datetime import timedelta

import pytest

from app.services.simulations.queue import claim_job
from app.simulation.runner import run_study
from app.simulation.study import Study
from tests.support.client import refused
from tests.support.marks import sqlite_only
from tests.support.pages import pdf_text
from tests.support.tampering import tamper

ALTER = "UPDATE simulation_results SET results = replace(results, 'the truth', 'a forgery') WHERE simulation_id = '{}'"
DELETE = "DELETE FROM simulation_results WHERE simulation_id = '{}'"


@pytest.fixture
def finish(api, database):
    """Simulates the trial, and gives the job's id."""
    api.register("boin", max_sample_size=6)

    def run():
        api.simulate({"trial_id": "T", "scenarios": [{"name": "the truth", "toxicity": [0.1, 0.2, 0.3, 0.4, 0.5]}]})
        job = claim_job(database, timedelta(minutes=1))
        job.succeed(run_study(Study.model_validate_json(job.study)).model_dump_json())
        return job.id

    return run


@pytest.mark.parametrize(("statement", "cause"), [(ALTER, "were altered"), (DELETE, "are missing")])
def test_every_reader_refuses_them_with_the_cause(api, admin, database, finish, statement, cause):
    sound, id = finish(), finish()
    tamper(database, statement.format(id))
    for form in ("", "?format=csv"):
        refused(answer := api.get(f"/v1/simulations/{id}/results{form}"), 409, "results_invalid")
        assert f"simulation {id} {cause}" in answer.json()["detail"]
    page = admin.open(f"/simulations/{id}")
    assert (cause in page.text, "The designs compared" in page.text, "Download" in page.text) == (True, False, False)
    for tail in ("results.json", "results.csv", "charts/0.svg", "sample-sizes.csv", "edit?sizes=found"):
        page = admin.open(f"/simulations/{id}/{tail}")
        assert (page.status, cause in page.text) == (409, True), tail
    assert admin.open(f"/simulations/{id}/edit").status == 200
    assert api.get(f"/v1/simulations/{sound}/results").status_code == 200


@sqlite_only
def test_the_appendix_passes_them_over_and_says_so(api, database, finish):
    older, newer = finish(), finish()
    tamper(database, ALTER.format(newer))
    text = pdf_text(api, "/v1/trials/T/appendix")
    assert (f"{newer}werealtered" in text, f"arefromsimulation{older}" in text, "forgery" in text) == (
        True,
        True,
        False,
    )
    tamper(database, DELETE.format(older))
    text = pdf_text(api, "/v1/trials/T/appendix")
    assert (f"{older}aremissing" in text, "understandardscenarios" in text, "thetruth" in text) == (True, True, False)


@sqlite_only
def test_altered_settings_are_refused_too(api, admin, database, finish):
    id = finish()
    tamper(database, "UPDATE simulations SET study = '{}'")
    refused(api.get(f"/v1/simulations/{id}/results"), 409, "results_invalid")
    for path in (f"/simulations/{id}", f"/simulations/{id}/edit", f"/register?simulation={id}&design=1"):
        page = admin.open(path)
        assert (page.status, f"settings of simulation {id} differ" in page.text) == (409, True), path
    assert "Thatsimulationisnotusedhere" in pdf_text(api, "/v1/trials/T/appendix")


@sqlite_only
def test_results_that_no_worker_stored_are_refused(api, database, finish):
    finish()
    job = api.simulate({"trial_id": "T", "random_scenarios": {"count": 1}})
    tamper(database, "UPDATE simulations SET status = 'succeeded'")
    tamper(
        database, f"INSERT INTO simulation_results SELECT '{job.rpartition('/')[2]}', results FROM simulation_results"
    )
    assert "no hash in the accounts log" in api.get(f"{job}/results").json()["detail"]
