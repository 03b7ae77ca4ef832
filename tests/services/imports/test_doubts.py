"""A source that shows what was not stored keeps the dose from rising, and after a death stops all dosing."""

import pytest

from app.trial.older_releases import doubt_in_words
from tests.support.client import Client, everything_stored, expect, flags, refused, rows_of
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


def settle(trial, doubt, reason="Checked against the source notes"):
    return trial.api.post(f"{trial.path}/doubts/{doubt['id']}/settlement", json={"reason": reason})


def open_doubts(trial):
    return [(each["kind"], each["subjects"], each["holds"]) for each in trial.read("doubts")["items"]]


def with_values(text, column, **values):
    """Keys such as s2_3 are subjects."""
    return [row | {column: values.get("s" + row["subject"].replace("-", "_"), "")} for row in rows_of(text)]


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
    assert restraints(upload(trial, "10NNN 20NNN", column)) == ["import_doubt"]
    (doubt,) = trial.read("doubts")["items"]
    settled = expect(settle(trial, doubt))
    assert (settled["in_force"]["dose"]["amount"], flags(settled), open_doubts(trial)) == (40, {}, [])
    again = expect(trial.upload(with_values("10NNN 20NNN", column, s2_3=value)))
    assert (again["doubts"], again["warnings"], again["decision"]["sequence"]) == ([], [], settled["sequence"])


def test_or_until_the_committee_has_signed(trial):
    upload(trial, "10NNN 20NNN", "dlt_adjudicated", "yes")
    assert trial.sign()["in_force"]["dose"]["amount"] == 40
    assert upload(trial, "10NNN 20NNN 40NNN", "dlt_adjudicated", "yes")["in_force"]["dose"]["amount"] == 80
    assert open_doubts(trial) == [("dlt", ["2-3"], False)]


def test_a_settlement_is_for_its_own_patients_while_their_data_is_the_same(trial):
    def send(**values):
        return expect(trial.upload(with_values("10NNN 20NNN", "DLT description", **values)))["doubts"]

    (both,) = send(s1_1="Colitis", s2_3="Rash")
    expect(settle(trial, both))
    assert (both["subjects"], send(s1_1="Colitis", s2_3="Rash")) == (["1-1", "2-3"], [])
    assert [each["subjects"] for each in send(s1_1="Colitis", s2_3="Rash", s2_1="Rash")] == [["2-1"]]
    later = send(s1_1="Colitis and pneumonitis", s2_3="Rash", s2_1="Rash")
    assert [(each["subjects"], each["holds"]) for each in later] == [(["2-1"], True), (["1-1"], True)]


def test_what_was_seen_before_the_file_changed_cannot_be_settled(trial):
    (seen,) = expect(trial.upload(with_values("10NNN", "DLT description", s1_1="Rash")))["doubts"]
    expect(trial.upload(with_values("10NNN", "DLT description", s1_1="Rash and colitis")))
    refused(settle(trial, seen), 404, "doubt_not_found")
    assert restraints(trial.now) == ["import_doubt"]


def test_a_settlement_needs_a_reason_and_the_right_to_report_and_is_logged_once(api, trial, database, new_key):
    upload(trial, "10NNN 20NNN", "dlt_adjudicated", "yes")
    (doubt,) = trial.read("doubts")["items"]
    with Client(api.base_url, new_key("viewer")) as viewer:
        refused(settle(Trial(viewer, "T"), doubt), 403, "forbidden")
    before = everything_stored(database)
    assert "/reason" in refused(settle(trial, doubt, " "), 422)
    assert everything_stored(database) == before
    assert expect(settle(trial, doubt))["sequence"] == expect(settle(trial, doubt))["sequence"]
    (event,) = (each for each in api.events() if each["type"] == "doubt.settled")
    assert (event["data"]["reason"], list(event["data"]["doubt"]["evidence"])) == (
        "Checked against the source notes",
        ["2-3"],
    )


@pytest.mark.parametrize(
    ("value", "recorded", "undone"),
    [
        ("DLT per committee", {"outcome": "dlt"}, {"outcome": "no_dlt"}),
        ("withdrew on day 3", {"outcome": "not_evaluable"}, {"outcome": "no_dlt"}),
        ("died", {"worst_grade": 5}, {"worst_grade": 1}),
    ],
)
def test_a_doubt_is_over_for_as_long_as_the_record_bears_it_out(trial, value, recorded, undone):
    upload(trial, "10NNN 20NNN", value=value)
    decision = trial.record("2-3", **{"outcome": "no_dlt"} | recorded, reason="So it was")
    assert ("import_doubt" in restraints(decision), "import_doubtful" in flags(decision)) == (False, False)
    assert restraints(trial.record("2-3", **{"outcome": "no_dlt"} | undone, reason="Or not")) == ["import_doubt"]


def test_a_settled_death_stays_in_sight_until_a_clinician_signs(trial):
    upload(trial, "10NNN", value="")
    upload(trial, "10NNN 20NNN", value="died")
    (doubt,) = trial.read("doubts")["items"]
    assert "Her father did" in flags(expect(settle(trial, doubt, "Her father did")))["death_settled"]["message"]
    assert "death_settled" in flags(upload(trial, "10NNN 20NNN 40P", value="died"))
    trial.sign()
    assert "death_settled" not in flags(upload(trial, "10NNN 20NNN 40N", value="died"))


@pytest.mark.parametrize(
    ("said", "kind", "subjects"),
    [
        ("may report a DLT that the column which was read does not: A, B and C.", "dlt", ["A", "B", "C"]),
        ('has words that put the "no DLT" in doubt: A.', "death", ["A"]),
        ("may show that A and B left before the cut-off. If so, map it.", "stopped_early", ["A", "B"]),
        ("holds another dose of the ladder than the one that was read: A and 3 more.", "another_dose", []),
    ],
)
def test_a_doubt_that_was_logged_in_words_keeps_its_patients(api, said, kind, subjects):
    doubt = doubt_in_words(f"The column 'Note: 2' was not read, and {said} If it has no bearing, mark it.")
    assert (doubt.kind, doubt.subjects, doubt.holds, doubt.columns) == (
        kind,
        subjects,
        True,
        ("Note: 2",) * bool(subjects),
    )


def test_a_doubt_about_windows_ends_once_they_are_shown(trial):
    trial.amend(dlt_window_days=28)
    rows = [{"subject": name, "cohort": 1, "dose": 10, "dlt": "no"} for name in "ABC"]
    assert [len(expect(trial.upload(rows))["doubts"]) for _ in range(2)] == [1, 1]
    result = expect(trial.upload([row | {"follow_up_days": 29} for row in rows]))
    assert (result["doubts"], flags(result["decision"])) == ([], {})


def test_a_better_mapping_ends_what_the_same_file_no_longer_shows(api, trial):
    rows = [row | {"Begin": "2025-03-01", "Death date": "2025-11-01", "Cause": "Progression"} for row in rows_of("10N")]
    assert restraints(expect(trial.upload(rows))) == ["import_doubt"]
    expect(api.put("/v1/trials/T/mapping", json={"dosed_on": "Begin"}))
    assert restraints(expect(trial.upload([row | {"Sex": "F"} for row in rows]))) == ["import_doubt"]
    assert restraints(expect(trial.upload(rows))) == []


def test_a_refusal_names_a_dlt_in_the_very_row_that_it_cannot_read(trial):
    (detail,) = refused(trial.upload([{"subject": "A", "cohort": 1, "dose": 3, "dlt": "yes"}]), 422).values()
    assert "reports a DLT that is not stored, for A" in detail


def test_a_lack_of_dates_only_warns(trial):
    trial.amend(dlt_window_days=28)
    result = expect(trial.upload([{"subject": name, "cohort": 1, "dose": 10, "dlt": "no"} for name in "ABC"]))
    ((doubt,), (warning,)) = result["doubts"], result["warnings"]
    assert (doubt["kind"], doubt["holds"], doubt["message"], result["in_force"]["dose_level"]) == (
        "window",
        False,
        warning,
        2,
    )
    assert flags(expect(settle(trial, doubt))) == {}


@pytest.mark.parametrize(("value", "dose_level"), [("withdrew on day 3", 2), ("died on day 20", None)])
def test_the_dose_may_stay_unless_there_may_have_been_a_death(trial, value, dose_level):
    decision = upload(trial, "10NNN 20TNN", value=value)
    assert (decision["in_force"]["dose_level"], restraints(decision)) == (dose_level, ["import_doubt"])


@pytest.mark.parametrize(("stored", "dose_level"), [("10NNN 20TNN", None), ("10NNN 20NNNNTN 20NNT", 2)])
def test_nor_does_it_stay_where_a_doubted_dlt_would_bring_it_down(trial, stored, dose_level):
    """BOIN de-escalates from 2 of 3, and stays at 3 of 9."""
    upload(trial, stored)
    if dose_level:
        trial.sign(meaning="override", dose_level=2, reason="Stay")
    assert upload(trial, stored, "dlt_adjudicated", "yes")["in_force"]["dose_level"] == dose_level


def test_a_file_that_no_longer_shows_it_ends_it_only_with_a_reason(trial):
    upload(trial, "10NNN 20NNN")
    upload(trial, "10NNN 20NNN", value="withdrew on day 3")
    assert restraints(upload(trial, "10NNN 20NNN")) == ["import_doubt"]
    rows = [row | {"remark": ""} for row in rows_of("10NNN 20NNN")]
    assert restraints(expect(trial.upload(rows, reason="That was another trial's patient"))) == []


def test_nor_does_a_file_that_lacks_the_patient_or_the_column_settle_it(trial):
    upload(trial, "10NNN 20NNN", value="withdrew on day 3")
    assert restraints(upload(trial, "10NNN")) == ["import_doubt"]
    assert restraints(expect(trial.upload(with_values("10NNN", "remark"), reason="Nightly"))) == ["import_doubt"]
    assert restraints(expect(trial.upload(rows_of("10NNN 20NNN"), reason="Nightly"))) == ["import_doubt"]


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
        ("Notes", "sepsis (G5)"),
        ("Notes", "grade V sepsis"),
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
        ("Scale", "CTCAE v5.0", []),
        ("Ward", "G5", []),
        ("Tumour width", "5", []),
        ("Max. Grad", "5", ["import_doubt"]),
        ("Death", "Not applicable", []),
    ],
)
def test_what_else_a_column_is_taken_to_show(trial, column, value, found):
    assert restraints(upload(trial, "10NNN 20NNN", column, value)) == found


def test_an_mtd_says_that_its_data_are_in_doubt(api, trial):
    trial.amend(max_sample_size=6)
    explanation = upload(trial, "10NNN 20NNN", "dlt_adjudicated", "yes")["in_force"]["explanation"]
    assert "The MTD is 20 mg. Weigh this before relying on that: An import is in doubt" in explanation


@pytest.mark.parametrize(("column", "left"), [("Date of DLT", []), ("Date of death", ["import_doubt"])])
def test_ignoring_a_column_ends_any_doubt_but_that_of_a_death(api, trial, column, left):
    upload(trial, "10NNN 20NNN", column, "2026-11-09")
    expect(api.put("/v1/trials/T/mapping", json={"ignore": [column]}))
    assert restraints(upload(trial, "10NNN 20NNN", column, "2026-11-09")) == left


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
    assert f"reports {harm} that is not stored, for 1-3: dose nobody" in refused(trial.upload(rows), 422)["/reason"]
