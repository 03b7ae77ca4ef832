import io
import threading
from datetime import timedelta

import pytest
from pypdf import PdfReader

from app.core.conformance import example_protocol
from app.core.families.obd_design import ObdDesign
from app.core.registry import registry
from app.services.simulations.queue import claim_job
from app.settings import Settings
from app.simulation.runner import run_study
from app.simulation.study import Study
from app.worker.simulations import run_next_simulation
from tests.support.client import counts, expect, ladder, refused
from tests.support.marks import sqlite_only
from tests.support.tampering import tamper

TYPST = '#panic("x") *a* $b$ ] \\ //'


def text_of(api, path, **parameters):
    response = api.get(f"/v1/trials/T/{path}", params=parameters)
    assert (response.status_code, response.headers["content-type"]) == (200, "application/pdf"), response.text
    pages = PdfReader(io.BytesIO(response.content)).pages
    return " ".join(" ".join(page.extract_text() for page in pages).replace("\u200b", "").split())


def test_a_report_shows_its_decision_as_it_then_stood(api, new_user):
    new_user()
    api.register(title=TYPST)
    decision = api.play("1NNN 2TTT")[-1]
    expect(api.sign(2, reason=TYPST), 201)
    expect(api.revise(counts(2, 2, 3, 0), "A slip"))
    expect(api.amend(doses=ladder(10, 15, 20, 40, 80, 160)), 201)
    old, new = text_of(api, "report", sequence=2), text_of(api, "report")
    for words in (
        "Superseded",
        "Not in force: De-escalate to 10 mg",
        "3 of 3 patients at 20 mg",
        "Dose excluded",
        "Dr Ada (ada)",
    ):
        assert (words in old, words in new) == (True, False), words
    assert ("15 mg" in old, "15 mg" in new, old.count(TYPST)) == (False, True, 2)
    assert all(
        each in old.replace(" ", "") for each in (decision["audit_head"], api.read("/v1/trials/T")["audit_head"])
    )
    assert "Nobody has signed" in new
    refused(api.get("/v1/trials/T/report?sequence=9"), 404, "decision_not_found")


@sqlite_only
def test_a_report_does_not_repeat_altered_data(api, database):
    api.register()
    api.play("1NNN")
    tamper(database, "UPDATE decisions SET decision = replace(decision, '\"next_dose\": 2', '\"next_dose\": 5')")
    text = text_of(api, "report")
    assert "The audit log does not verify" in text
    assert "Escalate to 20 mg" in text
    tamper(database, "UPDATE audit_events SET actor = 'x' WHERE log = 'T' AND sequence = 3")
    refused(api.get("/v1/trials/T/report"), 409, "log_invalid")


@sqlite_only
@pytest.mark.parametrize("design", list(registry()), ids=lambda design: design.name)
def test_every_design_has_both_documents(api, design):
    protocol = example_protocol(design, 3, max_sample_size=9)
    expect(api.post("/v1/trials", json={"id": "T", **protocol.model_dump(mode="json")}), 201)
    api.report(counts(1, 1, 3, 0, responses=0))
    assert "Escalate to 20 mg" in text_of(api, "report")
    appendix = text_of(api, "appendix")
    assert f"proposed by {design.title}" in appendix
    assert "MTD at level 2" in appendix
    assert ("Selected as the OBD" in appendix) == issubclass(design, ObdDesign)


@sqlite_only
def test_the_appendix_of_a_costly_design_says_that_it_has_no_simulation(api):
    api.register(design={"name": "ewoc"}, max_sample_size=120)
    assert "needs a simulation study of its own" in text_of(api, "appendix")


@sqlite_only
def test_the_appendix_takes_the_latest_simulation_of_the_protocol_as_it_stands(api, database):
    api.register(doses=ladder(10, 20, 40, 80))
    api.simulate({"trial_id": "T", "scenarios": [{"name": "Our guess", "toxicity": [0.15, 0.3, 0.45, 0.6]}]})
    run_next_simulation(database, Settings(), threading.Event())
    assert "22.1% 10.2 patients 56.7% 13.1 patients" in text_of(api, "appendix")  # The independent figures.
    expect(api.amend(max_sample_size=24), 201)
    assert "Our guess" not in text_of(api, "appendix")


@sqlite_only
def test_the_documents_tell_of_a_closed_dose_and_of_a_ruling_that_stands(api, new_user):
    new_user()
    api.register(max_sample_size=9)
    api.play("1NNN")
    expect(api.sign(1, meaning="override", dose_level=1, reason="Late toxicity"), 201)
    expect(api.amend(close_dose=4), 201)
    assert "Treat at 10 mg, by override" in text_of(api, "report")
    appendix = text_of(api, "appendix")
    assert "closed 80 mg and every dose above" in appendix
    assert "ignore the closing of 80 mg" in appendix


@sqlite_only
def test_the_appendix_passes_over_a_simulation_that_is_too_large_to_read(api, database):
    api.register(max_sample_size=9)
    api.simulate({"trial_id": "T", "designs": [{"name": "boin"}, {"name": "ccd"}], "random_scenarios": {"count": 7000}})
    claim_job(database, timedelta(minutes=1)).succeed("Not to be read.")
    appendix = text_of(api, "appendix")
    assert "designs times scenarios is 21,000, and the limit is 20,000" in appendix
    assert "MTD at level 2" in appendix


@sqlite_only
def test_the_appendix_does_not_simulate_a_slow_design_on_a_long_ladder(api):
    api.register("ewoc", doses=ladder(*range(1, 31)), max_sample_size=70, cohort_size=1)
    assert "too many cohorts to simulate" in text_of(api, "appendix")


@sqlite_only
def test_the_appendix_says_how_many_scenarios_it_has_room_for(api, database):
    api.register(doses=ladder(*range(1, 31)), max_sample_size=3)
    scenarios = [{"name": f"Guess {letter}", "toxicity": [0.2] * 30} for letter in "ABCDEF"]
    api.simulate({"trial_id": "T", "designs": [{"name": "boin"}] * 19, "scenarios": scenarios})
    job = claim_job(database, timedelta(minutes=1))
    job.succeed(run_study(Study.model_validate_json(job.study)).model_dump_json())
    appendix = text_of(api, "appendix")
    assert "the first 5 of the 6 named scenarios" in appendix
    assert ("Guess E" in appendix, "Guess F" in appendix) == (True, False)
