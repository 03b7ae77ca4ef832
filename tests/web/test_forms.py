import pytest

from app.core.conformance import example_protocol
from app.core.registry import registry
from app.web.design_fields import design_fields
from tests.edc.builders import as_csv
from tests.support.client import PASSWORD, counts, expect, flags, ladder, rows_of, subjects
from tests.support.marks import sqlite_only

pytestmark = sqlite_only
TRIAL = {"id": "T", "doses": "10, 20, 40, 60, 90", "max_sample_size": "24", "dlt_window_days": "28"}


@pytest.mark.parametrize("design", list(registry()), ids=lambda design: design.name)
def test_every_design_can_be_previewed_registered_shown_and_left_unamended(api, admin, design):
    expected = example_protocol(design).design
    typed = {f"design.{design.name}.{f.name}": f.write(expected.parameters.get(f.name)) for f in design_fields(design)}
    preview = admin.fill("/register", TRIAL | typed, design=design.name, action="preview")
    assert (preview.errors, api.get("/v1/trials/T").status_code) == ({}, 404)
    assert "Decision table" in preview.text
    assert "Start at 10 mg" in admin.submit(preview, action="register").text
    assert api.read("/v1/trials/T")["design"] == expected.model_dump()
    api.report(counts(1, 1, 3, 0, responses=0))
    assert "Escalate to 20 mg" in admin.open("/trials/T").text
    assert "nothing changed" in admin.fill("/trials/T/amend", reason="None").text


@pytest.mark.parametrize(
    ("typed", "field", "cause"),
    [
        ({"target": "30"}, "target", "Did you mean 0.30?"),
        ({"target": "0,3"}, "target", "Must be a number"),
        ({"doses": "1,5, 10"}, "doses", "with a point"),
        ({"doses": "20, 10"}, "doses", "increasing order"),
        ({"unit": ""}, "unit", "at least 1"),
        ({"max_sample_size": ""}, "max_sample_size", "required"),
        ({"design.mtpi2.epsilon1": "0.4"}, "design.mtpi2.epsilon1", "between 0 and 1"),
        ({"design": "blrm", "design.blrm.reference_dose": "20 mcg"}, "design.blrm.reference_dose", "ladder's unit"),
        ({"design": "3plus3", "cohort_size": "2"}, "design", "cohort_size of 3"),
        ({"safety.exclusion_threshold": "95"}, "safety.exclusion_threshold", "0.95"),
    ],
)
def test_an_error_stands_beside_its_field_and_what_was_typed_is_kept(admin, typed, field, cause):
    page = admin.fill("/register", TRIAL | typed, action="register")
    assert (page.status, list(page.errors)) == (422, [field])
    assert cause in page.errors[field]
    assert page.fields.items() >= (TRIAL | typed).items()


def test_a_subject_s_error_is_on_its_own_row(api, admin):
    api.register()
    page = admin.fill("/trials/T/cohorts/new", {"subjects.2.id": "A"}, action="more")
    assert (page.errors, "subjects.5.id" in page.fields) == ({}, True)
    assert list(admin.submit(page).errors) == ["subjects.2.outcome"]


def test_each_form_sent_twice_stores_once(api, admin, new_user):
    def twice(page, values=None, **more):
        page = admin.open(page) if isinstance(page, str) else page
        for _ in range(2):
            answer = admin.submit(page, values, **more)
            answer = admin.submit(answer, **more) if "confirmed" in answer.fields else answer
            assert (answer.status, answer.errors) == (200, {}), answer.text

    new_user()
    twice("/register", TRIAL, action="register", needs_approval="no")
    twice("/trials/T/cohorts/new", mode="counts", patients="3", dlts="1")
    twice("/trials/T/cohorts/1", dlts="0", reason="A slip")
    twice("/trials/T/amend", doses="10, 15, 20, 40, 60, 90", reason="A new dose")
    twice("/trials/T/decisions/3/sign", username="ada", password=PASSWORD, meaning="accept")
    twice(admin.fill("/trials/T/import", files={"file": ("a.csv", as_csv(rows_of("10NNN 15NNN")))}), action="import")
    twice("/trials/T/cohorts/2", action="void", reason="Another trial's")
    twice("/trials/T/simulate")
    kinds = [event["type"] for event in api.events() if event["type"] != "decision.made"]
    assert kinds == [
        *("trial.registered", "cohort.reported", "cohort.corrected", "protocol.amended", "decision.signed"),
        *("import.received", "cohort.corrected", "cohort.reported", "cohort.voided"),
    ]
    assert (api.events()[2]["actor"], len(api.read("/v1/simulations")["items"])) == ("user:admin", 1)


def test_resolving_a_pending_subject_needs_days_that_reach_the_window_s_end(api, admin):
    api.register(dlt_window_days=28)
    cohort = subjects(1, 1, "NNP")
    cohort["subjects"][2]["follow_up_days"] = 12
    api.report(cohort)
    refused = admin.fill("/trials/T/cohorts/1", {"subjects.2.outcome": "no_dlt"})
    assert "only up to day 12" in refused.errors["subjects.2.outcome"]
    assert "Escalate to 20 mg" in admin.submit(refused, {"subjects.2.follow_up_days": "28"}).text
    assert not flags(api.read("/v1/trials/T/recommendation"))


def test_a_form_left_open_neither_undoes_nor_misreads_later_changes(api, admin):
    api.register()
    api.play("1NNN")
    amendment, cohort = admin.open("/trials/T/amend"), admin.open("/trials/T/cohorts/new")
    expect(api.amend(cohort_size=4, doses=ladder(5, 10, 20, 40, 80, 160)), 201)
    stale = admin.submit(amendment, max_sample_size="36", reason="More")
    assert (stale.status, "Someone changed the trial" in stale.text) == (412, True)
    admin.submit(stale)
    refused = admin.submit(cohort, mode="counts", patients="3", dlts="0")
    admin.submit(refused, dose_level=cohort.fields["dose_level"])
    assert [api.read("/v1/trials/T")[name] for name in ("cohort_size", "max_sample_size")] == [4, 36]
    assert api.read("/v1/trials/T/cohorts/2")["dose"]["amount"] == 20


def test_an_upload_is_previewed_and_asks_for_a_reason(api, admin):
    api.register()
    api.report(subjects(1, 1, "NNN"))
    assert "Choose a file" in admin.fill("/trials/T/import").errors["file"]
    assert (
        "maybe"
        in admin.fill("/trials/T/import", files={"file": ("a.csv", b"subject,cohort,dose,dlt\nA,2,20,maybe")}).errors[
            "file"
        ]
    )
    preview = admin.fill("/trials/T/import", files={"file": ("a.csv", as_csv(rows_of("10NTN")))})
    assert "The decision would be: Stay at 10 mg" in preview.text
    refusal = admin.submit(preview, action="import")
    assert (list(refusal.errors), api.read("/v1/trials/T")["next_dose"]) == (["reason"], 2)
    assert "Stay at 10 mg" in admin.submit(refusal, action="import", reason="Query 4").text


def test_an_override_takes_the_top_of_the_page(api, admin, new_user):
    new_user()
    api.register()
    api.report(counts(1, 1, 3, 0))
    signature = {"username": "ada", "password": PASSWORD, "meaning": "override", "dose_amount": "10"}
    assert list(admin.fill("/trials/T/decisions/1/sign", signature).errors) == ["reason"]
    assert "Treat at 10 mg, by override" in admin.fill("/trials/T/decisions/1/sign", signature, reason="Caution").text
    assert admin.open("/trials/T/cohorts/new").fields["dose_level"] == "10"
    assert "10 mg, by override" in admin.open("/").text


def test_what_would_be_ignored_is_refused(api, admin):
    api.register(dlt_window_days=28)
    api.report(subjects(1, 1, "NNN"))
    assert "not remove it" in admin.fill("/trials/T/amend", dlt_window_days="", reason="Why").errors["dlt_window_days"]
    both = admin.fill("/trials/T/cohorts/1", patients="3", dlts="2", reason="Regraded")
    assert "subjects or counts" in both.errors["patients"]
