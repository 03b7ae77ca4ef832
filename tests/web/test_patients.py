"""The pages about single patients."""

from datetime import timedelta

import pytest

from app.db.columns import today
from app.reports.words import day
from tests.support.client import expect, flags, subjects
from tests.support.marks import sqlite_only
from tests.support.pages import pdf_text

pytestmark = sqlite_only

ENROL, TRIAL = "/trials/T/patients/new", "/trials/T"


def ago(days):
    return today() - timedelta(days)


def put(api, name, days_ago, amount=10, trial="T", **fields):
    body = {"dose_amount": amount, "dosed_on": ago(days_ago).isoformat(), **fields}
    return expect(api.put(f"/v1/trials/{trial}/subjects/{name}", json=body))


def stored(api):
    return {each["id"]: each for each in api.read("/v1/trials/T/subjects")["items"]}


@pytest.fixture(autouse=True)
def trial(api):
    api.register("boin", dlt_window_days=28, safety={"sentinel_days": 7})


def test_the_trial_opens_on_places_the_window_and_the_sentinel_s_wait(api, admin):
    admin.fill(ENROL, id="101/01")
    assert stored(api)["101/01"]["dosed_on"] == today().isoformat()
    text = admin.open(TRIAL).text
    assert f"Dose nobody before {day(ago(-7))}" in text
    assert f"2 at 10 mg, from {day(ago(-7))}" in text
    assert f"{day(ago(-27))}Today is day 1" in text
    assert f"From {day(ago(-7 - 27))}" in text
    assert f"Dosenobodybefore{day(ago(-7))}".replace(" ", "") in pdf_text(api, "/v1/trials/T/report")


@pytest.mark.parametrize(
    ("values", "warning"),
    [({}, "less than 7 days after the sentinel"), ({"dose_amount": "40"}, "not at the recommended")],
)
def test_a_slip_is_shown_before_it_is_stored(api, admin, values, warning):
    put(api, "A", 2)
    page = admin.fill(ENROL, values, id="B")
    assert warning in page.text
    assert list(stored(api)) == ["A"]
    admin.submit(page)
    assert "deviation" in flags(api.read("/v1/trials/T/recommendation"))


def test_enrolling_a_known_id_changes_nobody(api, admin):
    put(api, "A", 9)
    assert "already in the trial" in admin.fill(ENROL, id="a").errors["id"]
    assert stored(api)["A"]["dosed_on"] == ago(9).isoformat()


def test_no_form_clears_a_patient_on_day_one(api, admin):
    put(api, "A", 0)
    assert "Today is day 1" in admin.store("/trials/T/patient?id=A", outcome="no_dlt").errors["outcome"]
    page = admin.store("/trials/T/cohorts/1", {"subjects.0.outcome": "no_dlt"})
    assert "Today is day 1" in page.errors["subjects.0.outcome"]
    assert "in the future" in admin.store("/trials/T/follow-up", assessed_on=ago(-27).isoformat()).errors["assessed_on"]
    assert stored(api)["A"]["outcome"] == "pending"


def test_one_action_follows_everybody_up_and_says_who_becomes_final(api, admin):
    put(api, "A", 27)
    put(api, "B", 20)
    page = admin.fill("/trials/T/follow-up")
    assert "It records A as having had no DLT" in page.text
    admin.submit(page)
    assert [(each["outcome"], each["follow_up_days"]) for each in stored(api).values()] == [
        ("no_dlt", 28),
        ("pending", 21),
    ]


def test_mending_an_id_or_a_dose_keeps_the_rest(api, admin):
    put(api, "A", 20, assessed_on=ago(5).isoformat(), site="Leeds")
    put(api, "B", 10, amount=40)
    before = stored(api)["A"]
    assert "reason" in admin.store("/trials/T/patient?id=A", id="A1").errors
    admin.store("/trials/T/patient?id=A", id="A1", reason="Typed wrongly")
    admin.store("/trials/T/patient?id=B", dose_amount="10", reason="Chosen wrongly")
    assert stored(api)["A1"] == before | {"id": "A1"}
    decision = api.read("/v1/trials/T/recommendation")
    assert (stored(api)["B"]["cohort"], decision["next_dose"], decision["next_cohort_size"]) == (1, 1, 1)
    assert "deviation" not in flags(decision)
    api.assert_verifies()


def test_a_form_that_predates_a_dlt_does_not_undo_it(api, admin):
    put(api, "A", 20)
    page = admin.open("/trials/T/patient?id=A")
    put(api, "A", 20, outcome="dlt")
    again = admin.submit(page, site="Leeds", reason="Site added")
    assert (again.status, again.fields["outcome"], stored(api)["A"]["outcome"]) == (409, "dlt", "dlt")


def test_only_a_clinician_closes_a_cohort(api, reader_for):
    put(api, "A", 30, outcome="no_dlt")
    assert reader_for("statistician").open("/trials/T/cohorts/1/closure").status == 403
    reader_for("clinician").store("/trials/T/cohorts/1/closure", reason="Nobody more is eligible")
    assert api.read("/v1/trials/T/cohorts/1")["open_places"] == 0


def test_the_portfolio_puts_an_overdue_trial_first(api, admin):
    api.register("boin", id="U", dlt_window_days=28)
    put(api, "A", 27)
    put(api, "A", 28, trial="U")
    page = admin.open("/")
    assert [link for link in page.links if link.startswith("/trials/")] == ["/trials/U", "/trials/T"]
    assert page.text.count("1 outcome overdue") == 1
    assert "Outcomes are overdue" in admin.open("/trials/U/decisions/1/sign").text
    assert f"2 at 10 mg From {day(ago(-27))}" in page.text


def test_the_report_lists_every_dlt_and_keeps_text_as_text(api, admin):
    term = "<b>#panic() $x$"
    put(api, "A", 60, outcome="dlt", dlt={"term": term, "grade": 4, "onset_on": ago(50).isoformat()})
    put(api, "$B$", 50, outcome="not_evaluable", not_evaluable_reason="Moved away", assessed_on=ago(42).isoformat())
    api.report(subjects(2, 1, "NNN"))
    api.report({"number": 3, "dose_level": 1, "patients": 3, "dlts": 1})
    text = pdf_text(api, "/v1/trials/T/report")
    for expected in ("4Day11", term, "Day9", "Moved away", "1 DLT, reported as counts", "Not shown: 6 patients"):
        assert expected.replace(" ", "") in text
    assert "b" not in admin.open(TRIAL).tags
    assert "$B$" in admin.get("/trials/T/charts/swimmer.svg").text


def test_after_a_death_nobody_is_dosed_until_a_clinician_has_signed(api, admin, new_user):
    put(api, "A", 40, outcome="dlt", dlt={"grade": 5})
    decision = put(api, "A", 40, outcome="dlt", site="Leeds")
    assert "fatal_toxicity" in flags(decision)
    assert decision["in_force"]["dose_level"] is None
    assert "No place is open. Treat nobody. A fatal toxicity is recorded" in admin.open(ENROL).text
    new_user("ada", "clinician")
    expect(api.sign(decision["sequence"]), 201)
    assert "In force: Treat 2 patients" in admin.open(ENROL).text
    api.assert_verifies()


def test_a_severe_toxicity_is_not_cleared_with_the_others(api, admin):
    for name, days_ago, grade in (("A", 50, 2), ("B", 40, 3), ("C", 40, 5)):
        put(api, name, days_ago, worst_grade=grade)
    admin.store("/trials/T/follow-up")
    assert [each["outcome"] for each in stored(api).values()] == ["no_dlt", "pending", "pending"]
    expect(api.post("/v1/trials/T/follow-up", json={"assessed_on": today().isoformat()}))
    assert stored(api)["C"]["outcome"] == "pending"
