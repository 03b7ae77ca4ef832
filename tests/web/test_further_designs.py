"""Titration, backfill and OBD designs, through the pages and the PDFs."""

import pytest

from app.core.cohorts import parse_outcomes
from tests.support.client import PASSWORD, counts
from tests.support.marks import sqlite_only
from tests.support.pages import pdf_text
from tests.support.patients import Trial

pytestmark = sqlite_only
TRIAL = {"id": "T", "doses": "10, 20, 40, 60, 90", "max_sample_size": "24"}
CURVE_STOP = {"safety.model_stop.rate": "0.3", "safety.model_stop.probability": "0.72"}
BACKFILL = "Backfill at 10 mg; no new escalation cohort"


def play(api, outcomes):
    for number, cohort in enumerate(parse_outcomes(outcomes), 1):
        api.report(counts(number, cohort.dose_level, cohort.patients, cohort.dlts, responses=cohort.responses or 0))


def report_says(api, words):
    return words.replace(" ", "") in pdf_text(api, "/v1/trials/T/report")


def test_new_settings_are_registered_and_survive_an_amendment(api, admin):
    settings = {"safety.coherence_scope": "dose", "safety.max_dose_ratio": "2", "safety.mtd_max_estimate": "0.36"}
    titration = {"titration": "yes", "titration.grade2_limit": "never", "titration.highest_level": "3"}
    preview = admin.fill("/register", TRIAL | CURVE_STOP | settings | titration, design="crm", action="preview")
    assert "one at a time, starting at 10 mg, and after titration in cohorts of 3" in preview.text
    admin.submit(preview, action="register")
    stored = api.read("/v1/trials/T")
    assert stored["titration"] == {"grade2_limit": None, "highest_level": 3}
    assert (stored["safety"]["model_stop"], stored["safety"]["coherence_scope"]) == (
        {"rate": 0.3, "probability": 0.72},
        "dose",
    )
    assert "nothing changed" in admin.fill("/trials/T/amend", reason="None").text
    admin.store("/trials/T/amend", {"safety.model_stop.probability": "0.8"}, reason="Looser")
    assert api.read("/v1/trials/T")["safety"] == stored["safety"] | {"model_stop": {"rate": 0.3, "probability": 0.8}}
    admin.store("/trials/T/amend", dict.fromkeys(CURVE_STOP, ""), reason="Off")
    assert api.read("/v1/trials/T")["safety"] == stored["safety"] | {"model_stop": None}
    assert list(admin.fill("/trials/T/amend", cohort_size="1", reason="Smaller").errors) == ["cohort_size"]


def test_a_combination_that_cannot_work_is_refused_at_its_field(admin):
    for typed, field, cause in (
        (CURVE_STOP, "safety.model_stop.rate", "fits no curve"),
        ({"design": "crm", "safety.model_stop.rate": "0.3"}, "safety.model_stop.probability", "required"),
        ({"safety.max_dose_ratio": "1.5"}, "safety.max_dose_ratio", "could never be given"),
        ({"titration": "yes", "cohort_size": "1"}, "titration", "one patient already"),
        ({"titration": "yes", "titration.highest_level": "6"}, "titration.highest_level", "6"),
        ({"titration.highest_level": "2"}, "titration", "Choose titration"),
        ({"design": "boin12", "design.boin12.utility_both": "160"}, "design.boin12.utility_both", "100"),
    ):
        page = admin.fill("/register", TRIAL | typed, action="register")
        assert (page.status, list(page.errors)) == (422, [field])
        assert cause in page.errors[field]
        assert ("<details open>" in page.response.text) == field.startswith("safety")


def test_a_blank_response_is_awaited_and_a_correction_keeps_those_recorded(api, admin):
    api.register("boin12")
    page = admin.store("/trials/T/cohorts/new", mode="counts", patients="3", dlts="0")
    assert "Wait for 3 responses" in page.text
    assert "Cohort 1 Record it for Cohort 1 10 mgResponse" in page.text
    admin.store("/trials/T/cohorts/1", responses="2")
    admin.store("/trials/T/cohorts/1", dlts="1", reason="Regraded")
    assert [api.read("/v1/trials/T/cohorts/1")[name] for name in ("dlts", "responses")] == [1, 2]
    assert "1 DLT in 3 patients; 2 responded" in admin.open("/trials/T/audit").text
    rows = {
        f"subjects.{row}.{name}": value
        for row, id in enumerate("ABC")
        for name, value in (("id", id), ("outcome", "no_dlt"))
    }
    listed = admin.fill("/trials/T/cohorts/1", rows, mode="subjects", patients="", dlts="", responses="", reason="Ids")
    assert "It drops the responses" in listed.text
    page = admin.store("/trials/T/cohorts/new", rows | {"subjects.0.response": "yes", "subjects.1.response": "no"})
    assert "/trials/T/patient?id=C" in page.links
    assert "/trials/T/patient?id=B" not in page.links
    admin.store("/trials/T/cohorts/2", {"subjects.1.outcome": "dlt"}, reason="Regraded")
    assert [each.get("response") for each in api.read("/v1/trials/T/cohorts/2")["subjects"]] == [True, False, None]
    assert "Still to record" not in admin.store("/trials/T/patient?id=C", response="no").text


def test_a_correction_keeps_counts_that_the_protocol_has_no_use_for(api, admin):
    api.register()
    api.report(counts(1, 1, 3, 0, responses=1, grade2=2))
    admin.store("/trials/T/cohorts/1", dlts="1", reason="Regraded")
    assert [api.read("/v1/trials/T/cohorts/1")[name] for name in ("dlts", "responses", "grade2")] == [1, 1, 2]


def test_titration_says_what_ends_it_and_asks_for_grades(api, admin):
    api.register("boin", titration={}, dlt_window_days=28)
    admin.store("/trials/T/patients/new", id="A", dosed_on="2020-01-01")
    page = admin.store("/trials/T/follow-up")
    assert "A Record it for A 10 mgWorst grade" in page.text
    page = admin.store("/trials/T/patient?id=A", worst_grade="2")
    assert "It ends at the first DLT, at grade 2 toxicity in 2 patients (1 so far), or on reaching 160 mg" in page.text
    assert "0 DLTs Escalate to 40 mg1 patient" in page.text
    assert "0 DLTs, 1 with grade 2 Stay at 20 mg2 patients" in page.text
    assert report_says(api, "Accelerated titration is under way")
    page = admin.store("/trials/T/cohorts/new", mode="counts", patients="1", dlts="1")
    assert "Treat 2 patients at 20 mg" in page.text
    assert "outlined cell" not in page.text
    assert "Evaluablepatients123456789101112" in admin.open("/trials/T/protocol").text.replace(" ", "")


@pytest.fixture
def backfilling(api):
    api.register("bf_boin")
    trial = Trial(api, "T")
    trial.enrol(10, "NNN", response=True)
    trial.enrol(20, "PPP")
    return trial


def test_open_backfill_is_offered_everywhere_and_counted_apart(api, admin, backfilling):
    form = admin.open("/trials/T/patients/new")
    assert (form.fields["dose_amount"], form.fields["backfill"]) == ("10", "yes")
    overview = admin.submit(form, id="B1")
    assert "Enrolled6 of 30 Also backfilled1" in overview.text
    assert "Enrolled6 of 30 Also backfilled1" in admin.open("/trials/T/patients").text
    assert "6 of 30and 1 backfill" in admin.open("/").text
    assert "B1 (B)" in admin.get("/trials/T/charts/swimmer.svg").text
    signing = admin.open(f"/trials/T/decisions/{backfilling.now['sequence']}/sign")
    for page in (overview, admin.open("/"), signing):
        assert BACKFILL in page.text
    for page in (overview, admin.open("/"), signing, form, admin.open("/trials/T/cohorts/new")):
        assert "treat nobody" not in page.text.lower()
    assert report_says(api, BACKFILL)


@pytest.mark.parametrize("cause", ["hold", "death"])
def test_backfill_that_is_not_in_force_is_not_offered(api, admin, new_user, backfilling, cause):
    new_user()
    if cause == "hold":
        backfilling.sign(meaning="hold", reason="A signal")
    else:
        backfilling.record("S4", outcome="dlt", dlt={"grade": 5})
    form, overview = admin.open("/trials/T/patients/new"), admin.open("/trials/T")
    assert (form.fields["dose_amount"], "backfill" in form.fields) == ("", False)
    assert "Backfill at" not in overview.text + admin.open("/").text
    assert "is backfilled at" not in overview.response.text.partition("<details>")[0]
    assert not report_says(api, BACKFILL)


def test_a_completed_trial_leads_with_the_obd(api, admin, new_user):
    # Utilities 100 * (1 + x) / (2 + n), with x = 3 at 10 mg and 1.8 at 20 mg: 80 and 56.
    api.register("boin12", target=0.35, max_sample_size=6)
    play(api, "1EEE 2ENN")
    headline, page = "Complete: the OBD is 10 mg (MTD 20 mg)", admin.open("/trials/T")
    assert all(words in page.text for words in (headline, "10 mg OBD", "20 mg MTD", "80.0", "56.0"))
    assert headline in admin.open("/").text
    assert report_says(api, headline)
    assert "OBD" in admin.get("/trials/T/charts/responses.svg").text
    new_user()
    signature = {"username": "ada", "password": PASSWORD, "meaning": "override", "dose_amount": "10", "reason": "Why"}
    assert "the OBD is 10 mg (the committee's MTD 10 mg)" in admin.fill("/trials/T/decisions/2/sign", signature).text


def test_a_stop_for_lack_of_response_is_no_stop_for_toxicity(api, admin):
    # With no response in 9, Pr(rate < 0.25) is 1 - 0.75 ** 10 = 0.94.
    api.register("boin12", target=0.35, doses=[{"amount": 10, "unit": "mg"}])
    play(api, "1NNN 1NNN")
    assert "0 DLTs Stop: no admissible dose" in admin.open("/trials/T").text
    api.report(counts(3, 1, 3, 0, responses=0))
    overview = admin.open("/trials/T")
    assert "10 mg Too few responses" in overview.text
    for page in (overview, admin.open("/")):
        assert "Stop, with no admissible dose: there is no OBD" in page.text
        assert "for toxicity" not in page.text
        assert "No dose is safe enough" not in page.text


def test_the_desirability_table_is_printed_with_its_range(api, admin):
    # The published table for 0, 3, 6 and 9 patients ranks an untried dose 60.
    api.register("boin12", target=0.35, max_sample_size=9)
    for text in (admin.open("/trials/T/protocol").text.replace(" ", ""), pdf_text(api, "/v1/trials/T/appendix")):
        assert "Anuntrieddoseranks60" in text
        assert "Doseswith3,6and9patientsarealsoranked" in text
        assert "seekstheoptimalbiologicaldose" in text


@pytest.mark.parametrize(("size", "has_pathways"), [(3, True), (50, False)])
def test_joint_outcomes_and_large_cohorts_still_have_their_pages(api, admin, size, has_pathways):
    api.register({"name": "boin12", "utility_both": 40}, cohort_size=size, max_sample_size=100)
    assert ("What each outcome of the next cohort" in admin.open("/trials/T").text) == has_pathways
    assert admin.open("/trials/T/protocol").status == 200
    refused = admin.fill("/trials/T/cohorts/new", mode="counts", patients="3", dlts="1", responses="1")
    assert list(refused.errors) == ["responses_with_dlt"]
