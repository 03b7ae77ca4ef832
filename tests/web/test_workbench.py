"""From a ladder to compared designs and a registered trial, without JavaScript."""

import csv
import io
from datetime import timedelta
from xml.etree import ElementTree

import pytest

from app.core.conformance import example_protocol
from app.core.design import Parameters
from app.core.protocol import Protocol
from app.core.registry import registry
from app.services.simulations.jobs import study_of
from app.services.simulations.queue import claim_job
from app.simulation.runner import run_study
from app.simulation.study import Study
from app.web.forms import Form
from app.web.protocol_fields import given_parameters, parameter_inputs
from tests.support.client import OPERATOR, ladder, study
from tests.support.marks import sqlite_only

TRIAL = {"id": "T", "doses": "10, 20, 40", "max_sample_size": "12", "dlt_window_days": "28"}
HOSTILE = "__<b>$x$</b>|:&"


def work(database):
    job = claim_job(database, timedelta(minutes=1))
    job.succeed(run_study(Study.model_validate_json(job.study)).model_dump_json())


def planned(database, page):
    assert (page.status, page.errors) == (200, {}), page.text
    return study_of(database, OPERATOR, page.response.url.path.rpartition("/")[2])


def registered(api, id="T"):
    trial = api.read(f"/v1/trials/{id}")
    assert trial.pop("needs_approval")  # The form preselects it.
    return {name: value for name, value in trial.items() if name in Protocol.model_fields}


@sqlite_only
def test_from_a_ladder_to_a_registered_trial(api, reader_for, database):
    statistician = reader_for("statistician")
    typed = {"doses": "1, 2.5, 5", "dose_labels": "2.5: DL2, weekly", "target": "0.25", "max_sample_size": "12"}
    page = statistician.fill("/simulate", typed | {"use.boin": "yes", "use.crm": "yes"}, action="add")
    page = statistician.submit(page, {"designs.0.parameters.phi_d": "0.4"}, action="copy.0")
    own = {"designs.2.own_protocol.titration": "yes", "designs.2.safety.stop_at_patients": "9"}
    page = statistician.submit(page, own, action="remove.1")
    assert [page.fields.get(f"designs.{index}.label") for index in range(3)] == ["", "BOIN 2", None]
    assert (page.fields["designs.1.parameters.phi_d"], page.fields["designs.1.safety.stop_at_patients"]) == ("0.4", "9")
    assert api.read("/v1/simulations")["items"] == []

    search = {"sample_size_search.correct_selection": "0.55", "sample_size_search.largest": "18"}
    job = statistician.submit(page, search, action="start")
    scenarios = planned(database, job).request.scenarios
    assert [each.toxicity[level] for level, each in enumerate(scenarios[:3])] == [0.25] * 3
    assert all(each.grade2 and not each.response for each in scenarios)
    work(database)
    result = statistician.open(job.response.url.path)
    differences = result.text.partition("What differs")[2].partition("All the other settings")[0]
    assert "Accelerated titration noup to 5 mg" in differences
    assert "End at this many on one dose off9" in differences
    assert "phi_d" not in differences

    results = api.read(f"/v1{job.response.url.path}/results")
    size, simulated = results["sample_size_search"][1]["sample_size"], results["designs"][1]["protocol"]
    assert simulated["doses"][1]["label"] == "DL2, weekly"
    for id, ending, patients in (("A", "design=2", 12), ("B", f"design=2&size={size}", size)):
        link = next(link for link in result.links if link.endswith(ending))
        preview = statistician.fill(link, id=id, action="preview")
        assert "exactly the protocol that was simulated as BOIN 2" in preview.text
        statistician.submit(preview, action="register")
        assert registered(api, id) == simulated | {"max_sample_size": patients}
    assert "no longer the protocol" in statistician.submit(preview, target="0.3", action="preview").text
    again = planned(database, statistician.fill(f"{job.response.url.path}/edit?sizes=found"))
    assert (again.arms[1].protocol.max_sample_size, again.request.sample_size_search) == (size, None)
    retargeted = planned(database, statistician.fill(f"{job.response.url.path}/edit", target="0.2"))
    assert retargeted.request.scenarios[0].toxicity[0] == 0.2


@sqlite_only
def test_a_request_from_the_api_is_rerun_and_registered_with_nothing_lost(api, admin, database):
    doses = [{"amount": 0.5, "unit": "mg/m2", "label": "a: b"}, {"amount": 1, "unit": "mg/m2"}]
    designs = [
        {"name": "keyboard", "epsilon1": 0.04, "own_protocol": {"without_titration": True, "start_dose": 2}},
        {"name": "tite_boin", "label": "Bold", "safety": {"min_patients_to_escalate": 0, "pool_lower_doses": False}},
        {"name": "tite_crm", "skeleton": [0.1, 0.3], "safety": {"model_stop": {"rate": 0.3, "probability": 0.8}}},
        {"name": "blrm", "reference_dose": doses[0], "own_protocol": {"titration": {"grade2_limit": None}}},
        {"name": "boin12", "exploration_size": 6, "own_protocol": {"cohort_size": 2, "max_sample_size": 8}},
    ]
    rates = {"toxicity": [0.1, 1 / 3], "response": [0.2, 0.4]}
    request = {
        "title": "All",
        "doses": doses,
        "target": 0.3,
        "max_sample_size": 9,
        "dlt_window_days": 21,
        "titration": {"grade2_limit": 5, "highest_level": 2},
        "signatures_required": 2,
        "designs": designs,
        "mtd_definition": "closest",
        "epsilon2": 0.1,
        "method": "monte_carlo",
        "trials": 7,
        "scenarios": [rates, rates | {"name": "a: b | response = 1\u2028c", "grade2": [0, 1]}],
        "timing": {"arrivals": "regular", "late_dlt_share": 0.7},
        "sample_size_search": {"correct_selection": 0.5, "over": "worst", "smallest": 4, "largest": 8, "step": 2},
    }
    plain = study(random_scenarios={"count": 2, "mtd_within": 0.1}, doses=ladder(1, 2, 3, 4), dose_count=None)
    for index, each in enumerate((plain, request, request | {"safety": {"min_patients_to_escalate": 2}})):
        id = api.read(api.simulate(each))["id"]
        first, rerun = study_of(database, OPERATOR, id), admin.fill(f"/simulations/{id}/edit")
        assert id not in rerun.response.url.path
        assert planned(database, rerun).model_dump() == first.model_dump()
        for number, arm in enumerate(first.arms if index < 2 else (), start=1):
            admin.fill(f"/register?simulation={id}&design={number}", id=f"T{index}{number}", action="register")
            signatures = {"signatures_required": each.get("signatures_required", 1)}
            assert registered(api, f"T{index}{number}") == arm.protocol.model_dump(mode="json") | signatures


@pytest.mark.parametrize("design", list(registry()), ids=lambda design: design.name)
def test_every_design_s_resolved_parameters_pass_through_the_form(design):
    parameters = example_protocol(design).design.parameters
    form = Form(parameter_inputs(design, parameters, "p"))
    assert design.parameter_model(**given_parameters(form, design, "p")) == design.parameter_model(**parameters)
    assert not any(text.startswith("json") for text in form.values.values())


def test_a_plug_in_s_awkward_values_pass_through_the_form():
    class Awkward(Parameters):
        note: str = "a"
        weights: tuple[float, ...] = (1,)
        cap: int | None = 3

    design = type("Odd", (registry().find("boin"),), {"parameter_model": Awkward})
    parameters = {"note": " two\nlines", "weights": [], "cap": None}
    assert given_parameters(Form(parameter_inputs(design, parameters, "p")), design, "p") == parameters


@sqlite_only
def test_suggestions_follow_the_form_and_spare_what_was_typed(admin, database):
    page = admin.fill("/simulate", {"use.boin12": "yes"}, doses="1, 2", target="0.2", action="add")
    first, *_ = suggested = page.fields["scenarios"].split("\n")
    assert len(suggested) == 3
    assert ": 0.2, 0.35 | response = 0.5, " in first
    mine = "Mine: 0.1, 0.2 | Response = 0.3, 0.4 | grade 2 = 0, 0.5"
    page = admin.submit(page, scenarios=f"{first}\n{mine}", target="0.25", action="add")
    assert page.fields["scenarios"] == f"{first}\n{mine}"
    own, fitted, *_ = planned(database, admin.submit(admin.submit(page, action="suggest"))).request.scenarios
    assert (own.name, own.response, own.grade2, fitted.toxicity[0]) == ("Mine", (0.3, 0.4), (0, 0.5), 0.25)


@sqlite_only
def test_errors_stand_beside_their_fields_and_what_was_typed_is_kept(admin):
    assert list(admin.fill("/simulate").errors) == ["designs"]
    assert list(admin.fill("/simulate", {"use.blrm": "yes"}).errors) == ["designs.0.parameters.reference_dose"]
    form = admin.fill("/simulate", {"use.boin": "yes", "use.crm": "yes"}, action="add")
    for name, text, cause in (
        ("scenarios", "Short: 0.1", "Its length is 1"),
        ("scenarios", "A: 0.1 | efficacy = 0.2", "a bar must lead to"),
        ("scenarios", "A: 0.1, 0.2, 0.3, 0.4, 0.5 | response: 0.1, 0.1, 0.1, 0.1, 0.1", "| response = "),
        ("dose_labels", "15: DL2", "one of the doses"),
        ("start_dose", "9", "not on the ladder"),
        ("safety.model_stop.rate", "30", "0.30"),
        ("designs.1.parameters.sigma", "-1", "Must be"),
        ("designs.1.own_protocol.start_dose", "9", "not on the ladder"),
        ("designs.1.safety.max_dose_ratio", "1.1", "could never be given"),
        ("sample_size_search.correct_selection", "80", "0.80"),
        ("timing.late_dlt_share", "late", "Must be a number"),
    ):
        page = admin.submit(form, {name: text})
        assert (page.status, page.fields[name]) == (422, text)
        assert cause in page.errors[name]
    full = admin.submit(form, {f"designs.{index}": "3plus3" for index in range(2, 20)}, action="copy.0")
    assert "At most 20" in full.errors["designs"]
    assert ("designs.19" in full.fields, "designs.20" in full.fields) == (True, False)


@pytest.mark.parametrize(("design", "pools"), [("tite_boin", True), ("tite_crm", False)])
@sqlite_only
def test_a_time_to_event_design_starts_from_the_cautious_setting(api, admin, database, design, pools):
    for id, typed, needed, words in (
        ("A", {f"escalation.{design}": "published"}, 0, "The published settings: escalation does not wait"),
        ("B", {}, 3, "cautious default, not the published settings"),
        ("C", {"safety.min_patients_to_escalate": "2"}, 2, "Your own setting"),
    ):
        preview = admin.fill("/register", TRIAL | typed, id=id, design=design, action="preview")
        assert words in preview.text
        assert f"\u201cHeed toxic lower doses\u201d is {'on' if pools else 'off'}" in preview.text
        admin.submit(preview, action="register")
        safety = registered(api, id)["safety"]
        assert (safety["min_patients_to_escalate"], safety["pause_on_known_dlts"]) == (needed, True)
        job = admin.fill("/simulate", TRIAL | typed | {f"use.{design}": "yes"})
        assert planned(database, job).arms[0].protocol.safety.model_dump() == safety
    assert api.register(design, dlt_window_days=28)["safety"]["min_patients_to_escalate"] == 3

    beside = admin.fill("/trials/A/simulate", {f"use.{design}": "yes", f"escalation.{design}": "cautious"})
    assert [arm.protocol.safety.min_patients_to_escalate for arm in planned(database, beside).arms] == [0, 3]
    asked = {"trial_id": "A", "designs": [{"name": design}], "random_scenarios": {"count": 1}}
    id = api.read(api.simulate(asked))["id"]
    assert planned(database, admin.fill(f"/simulations/{id}/edit")).arms == study_of(database, OPERATOR, id).arms


@sqlite_only
def test_only_a_visible_simulation_s_own_designs_can_be_registered(api, admin, reader_for):
    link = f"/register?simulation={api.read(api.simulate(study()))['id']}&design="
    assert [admin.open(link + ending).status for ending in ("1", "0", "2", "x", "1&size=9")] == [200, *[404] * 4]
    assert reader_for("statistician", ["OTHER"]).open(link + "1").status == 404


@sqlite_only
def test_users_text_stays_text(api, admin, database):
    doses = [{"amount": amount, "unit": "<b>", "label": "<b>"} for amount in (1, 2)]
    request = study({"name": "boin", "label": HOSTILE}, {"name": "ccd", "label": "=1+1\uffff"}, max_sample_size=6)
    request |= {"title": HOSTILE, "dose_count": None, "doses": doses}
    request |= {"scenarios": [{"name": "@</textarea><b>", "toxicity": [0.1, 0.3]}]}
    id = api.read(api.simulate(request | {"sample_size_search": {"correct_selection": 0.1, "largest": 6}}))["id"]
    work(database)
    path = f"/simulations/{id}"
    for address in (path, f"{path}/edit", "/simulations", f"/register?simulation={id}&design=1"):
        page = admin.open(address)
        assert "b" not in page.tags
        assert HOSTILE in page.text or HOSTILE in page.fields.values()
    for name in ("charts/0", "charts/1", "sample-sizes"):
        for query in ("", "?narrow=yes"):
            assert HOSTILE in "".join(ElementTree.fromstring(admin.get(f"{path}/{name}.svg{query}").content).itertext())
    for name in ("results", "sample-sizes"):
        cells = {cell for row in csv.reader(io.StringIO(admin.get(f"{path}/{name}.csv").text)) for cell in row}
        assert {"'=1+1\uffff", "'@</textarea><b>"} <= cells


@sqlite_only
def test_the_results_warn_of_a_design_that_stops_on_one_dlt(api, reader_for, database, checked_protocols):
    blrm = {"name": "blrm", "reference_dose": {"amount": 80, "unit": "mg"}}
    protocol = {"doses": ladder(10, 20, 40, 80), "target": 0.3, "max_sample_size": 12}
    job = api.simulate(study("boin", blrm, dose_count=None, **protocol))
    work(database)
    text = reader_for("statistician").open(job.removeprefix("/v1")).text
    warning = api.post("/v1/protocols/check", json=protocol | {"design": blrm}).json()["warnings"][0]["message"]
    assert "1 DLT in 3 at 10 mg" in warning
    assert text.index("BLRM: 1 warning") < text.index(warning) < text.index("Register this")
    assert text.count("about its protocol") == 1


@sqlite_only
def test_a_study_that_is_too_costly_is_refused_beside_its_trials(api, reader_for):
    typed = {"use.ewoc": "yes", "max_sample_size": "200", "cohort_size": "1", "trials": "1000000"}
    page = reader_for("statistician").fill("/simulate", typed, action="start")
    assert "ask for at most" in page.errors["trials"]
    assert api.read("/v1/simulations")["items"] == []
