"""A source that shows what was not stored keeps the dose from rising, and after a death stops all dosing."""

import pytest

from tests.support.client import expect, refused, rows_of
from tests.support.marks import sqlite_only
from tests.support.patients import Trial

pytestmark = sqlite_only


@pytest.fixture
def trial(api, new_user):
    new_user()
    api.register("boin")
    yield Trial(api, "T")
    api.assert_verifies()


def upload(trial, text, column="remark", value=""):
    rows = [row | {column: value * (row["subject"] == "2-3")} for row in rows_of(text)]
    return expect(trial.upload(rows))["decision"]


def restraints(answer):
    return [each["code"] for each in answer["in_force"]["restraints"]]


@pytest.mark.parametrize(
    ("column", "value"), [("dlt_adjudicated", "yes"), ("actual_dose", "40"), ("remark", "withdrew on day 3")]
)
def test_the_dose_does_not_rise_until_the_doubt_is_settled(trial, column, value):
    decision = upload(trial, "10NNN 20NNN", column, value)
    assert (decision["action"], decision["in_force"]["basis"], restraints(decision)) == (
        "wait",
        "hold",
        ["import_doubt"],
    )
    assert restraints(expect(trial.upload(rows_of("10NNN 20NNN")))) == ["import_doubt"]
    assert upload(trial, "10NNN 20NNN", column)["in_force"]["dose"]["amount"] == 40


def test_or_until_the_committee_has_signed(trial):
    upload(trial, "10NNN 20NNN", "dlt_adjudicated", "yes")
    assert trial.sign()["in_force"]["dose"]["amount"] == 40
    assert upload(trial, "10NNN 20NNN 40NNN", "dlt_adjudicated", "yes")["in_force"]["dose"]["amount"] == 80


@pytest.mark.parametrize(("value", "dose_level"), [("withdrew on day 3", 2), ("died on day 20", None)])
def test_the_dose_may_stay_unless_there_may_have_been_a_death(trial, value, dose_level):
    decision = upload(trial, "10NNN 20TNN", value=value)
    assert (decision["in_force"]["dose_level"], restraints(decision)) == (dose_level, ["import_doubt"])


def test_a_file_that_came_before_the_doubt_settles_it_only_with_a_reason(trial):
    upload(trial, "10NNN 20NNN")
    upload(trial, "10NNN 20NNN", value="withdrew on day 3")
    assert restraints(upload(trial, "10NNN 20NNN")) == ["import_doubt"]
    rows = [row | {"remark": ""} for row in rows_of("10NNN 20NNN")]
    assert restraints(expect(trial.upload(rows, reason="That was another trial's patient"))) == []


def test_nor_does_a_file_that_lacks_the_patient_settle_it(trial):
    upload(trial, "10NNN 20NNN", value="withdrew on day 3")
    assert restraints(upload(trial, "10NNN")) == ["import_doubt"]
    assert restraints(expect(trial.upload([row | {"remark": ""} for row in rows_of("10NNN 20NNN")[3:]]))) == []


@pytest.mark.parametrize(
    ("column", "value"),
    [
        ("Date of death", "2026-03-09"),
        ("DTHDTC", "2026-03-09"),
        ("Cause of death", "Sepsis"),
        ("Max CTCAE", "G5"),
        ("Worst grade", "5"),
        ("Toxicity", "Grade 5 sepsis"),
        ("Comment", "passed away"),
        ("Alive", "No"),
        ("Notes", "Gr 5 sepsis"),
        ("DOD", "2026-03-09"),
    ],
)
def test_a_death_in_any_form_stops_dosing_until_the_committee_signs(trial, column, value):
    assert upload(trial, "10NNN 20TNN", column, value)["in_force"]["dose"] is None
    assert restraints(upload(trial, "10NNN 20TNN", column)) == ["import_doubt"]
    assert restraints(expect(trial.upload(rows_of("10NNN 20TNN"), reason="Nightly"))) == ["import_doubt"]
    assert restraints(trial.sign()) == []


@pytest.mark.parametrize(
    ("column", "value", "found"),
    [
        ("Date of DLT", "2026-03-09", ["import_doubt"]),
        ("Reason off study", "Dose-limiting toxicity", ["import_doubt"]),
        ("DLT window end date", "2026-03-29", []),
        ("Tumour width", "5", []),
        ("Death", "Not applicable", []),
    ],
)
def test_what_else_a_column_is_taken_to_show(trial, column, value, found):
    assert restraints(upload(trial, "10NNN 20NNN", column, value)) == found


def test_an_mtd_says_that_its_data_are_in_doubt(api, trial):
    trial.amend(max_sample_size=6)
    explanation = upload(trial, "10NNN 20NNN", "dlt_adjudicated", "yes")["in_force"]["explanation"]
    assert "The MTD is 20 mg. Weigh this before relying on that: An import is in doubt" in explanation


def test_a_doubt_about_more_patients_than_it_names_takes_a_whole_file_to_settle(trial):
    rows = rows_of("10NNNNNN 20NNNNNN 20NNNNNN")
    expect(trial.upload([row | {"dlt_adjudicated": "yes"} for row in rows]))
    rows = [row | {"dlt_adjudicated": "no"} for row in rows]
    assert restraints(expect(trial.upload(rows[:-1]))) == ["import_doubt"]
    assert restraints(expect(trial.upload(rows))) == []


def test_the_mapping_can_say_that_a_column_of_deaths_has_no_bearing(api, trial):
    upload(trial, "10NNN 20NNN", "Date of death", "2026-11-09")
    expect(api.put("/v1/trials/T/mapping", json={"ignore": ["Date of death"]}))
    assert restraints(upload(trial, "10NNN 20NNN", "Date of death", "2026-11-09")) == []


def test_an_import_does_not_end_the_wait_after_a_recorded_death(trial):
    expect(trial.upload(rows_of("10NNN")))
    trial.record("1-3", outcome="dlt", dlt={"grade": 5}, reason="Died")
    assert restraints(expect(trial.upload(rows_of("10NNN"), reason="Nightly"))) == ["fatal_toxicity"]
    assert trial.sign()["in_force"]["dose"]["amount"] == 20


def test_a_file_with_an_earlier_cut_off_settles_nothing(trial):
    def send(answer, cut_off):
        rows = [row | {"dlt_adjudicated": answer} for row in rows_of("10NNN")]
        return restraints(expect(trial.upload(rows, data_cut_off=cut_off)))

    assert [send("yes", "2026-06-01"), send("no", "2026-05-01")] == [["import_doubt"]] * 2
    assert send("No", "2026-06-02") == []


@pytest.mark.parametrize(("grade", "harm"), [(3, "a DLT"), (5, "a death")])
def test_a_file_that_is_refused_for_want_of_a_reason_says_what_it_reported(trial, grade, harm):
    expect(trial.upload(rows_of("10NNN")))
    rows = [row | {"dlt_grade": grade if row["dlt"] == "yes" else ""} for row in rows_of("10NNT")]
    assert f"It reports {harm} that is not stored" in refused(trial.upload(rows), 422)["/reason"]
