"""A file that arrives late, or twice, undoes no caution."""

import pytest

from tests.edc.builders import as_odm
from tests.support.client import expect, refused, rows_of
from tests.support.marks import sqlite_only
from tests.support.patients import Trial
from tests.support.uploads import cohorts

pytestmark = sqlite_only


@pytest.fixture
def trial(api):
    api.register("boin")
    yield Trial(api, "T")
    api.assert_verifies()


def held(result):
    return [each["kind"] for each in result["doubts"] if each["holds"]]


def test_a_newer_file_that_changed_nothing_still_dates_the_doubt(trial):
    def send(note, cut_off, **more):
        return held(
            expect(trial.upload([row | {"Notes": note} for row in rows_of("10NNN")], data_cut_off=cut_off, **more))
        )

    assert [send("DLT rash", "2026-04-01"), send("DLT rash", "2026-04-20")] == [["dlt"]] * 2
    assert [send("", "2026-04-10"), send("", "2026-04-10", reason="Nightly")] == [["dlt"]] * 2
    assert send("", "2026-04-21") == []


@pytest.mark.parametrize("mended_by", [("snapshot", 9), ("2", 5, "1")])
def test_only_the_missed_file_or_a_newer_snapshot_makes_up_for_it(api, trial, mended_by):
    def send(name, day, prior=None):
        raw = as_odm(rows_of("10NNN"), "rave" if prior else "plain").decode()
        about = f'FileOID="{name}" CreationDateTime="2026-04-0{day}T09:00:00"' + f' PriorFileOID="{prior}"' * bool(
            prior
        )
        return held(expect(api.post("/v1/trials/T/imports", content=raw.replace('FileOID="1"', about))))

    assert [send("1", 1), send("3", 6, "2"), send("1", 1), send(*mended_by)] == [[], ["incomplete"], ["incomplete"], []]


def test_a_patient_who_was_turned_back_by_hand_waits_for_a_person(api, trial):
    expect(trial.upload(rows_of("10NNN")))
    trial.record("1-3", outcome="pending", reason="A possible DLT is under review")
    assert ("Still pending" in expect(trial.upload(rows_of("10NNN")))["warnings"][0], cohorts(api)) == (True, "10NNP")
    expect(trial.upload(rows_of("10NNN"), reason="It was no DLT"))
    assert cohorts(api) == "10NNN"


def test_a_file_that_is_sent_again_clears_nobody_and_a_new_one_does(api, trial):
    expect(trial.upload(rows_of("10NNN")))
    expect(trial.upload(rows_of("10NNP"), reason="Under review"))
    expect(trial.upload(rows_of("10NNN")))
    assert cohorts(api) == "10NNP"
    expect(trial.upload(rows_of("10NNN 20P")))
    assert cohorts(api) == "10NNN 20P"


def test_an_older_file_withdraws_no_dlt_even_with_a_reason(api, trial):
    expect(trial.upload(rows_of("10NNT"), data_cut_off="2026-04-20"))
    result = expect(trial.upload(rows_of("10NNN"), data_cut_off="2026-04-10", reason="Nightly"))
    assert (cohorts(api), "The DLT of 1-3 stands" in result["warnings"][0]) == ("10NNT", True)


def test_nor_does_one_that_is_dated_before_the_dlt(api, trial):
    expect(trial.upload(rows_of("10NNN")))
    trial.record("1-3", outcome="dlt", dlt={"onset_on": "2026-05-10"}, reason="Reported late")
    expect(trial.upload(rows_of("10NNN"), data_cut_off="2026-05-02", reason="Nightly"))
    assert cohorts(api) == "10NNT"


def test_a_settlement_lapses_once_the_source_has_said_otherwise(api, trial):
    def send(answer):
        return expect(trial.upload([row | {"DLT per site": answer} for row in rows_of("10N")]))

    (doubt,) = send("yes")["doubts"]
    expect(api.post(f"/v1/trials/T/doubts/{doubt['id']}/settlement", json={"reason": "A slip"}))
    expect(trial.upload(rows_of("10N")))
    assert [held(send(answer)) for answer in ("yes", "no", "yes")] == [[], [], ["dlt"]]


def test_a_settlement_covers_no_second_report_and_is_not_repeated_on_a_later_doubt(api, trial):
    def send(first, second, day):
        rows = [row | {"Site DLT": first, "Adjudicated DLT": second} for row in rows_of("10N")]
        return expect(trial.upload(rows, data_cut_off=f"2026-05-0{day}"))

    def settle(doubt):
        return expect(api.post(f"/v1/trials/T/doubts/{doubt['id']}/settlement", json={"reason": "A slip"}))

    settle(first := send("Y", "", 1)["doubts"][0])
    assert [held(send("N", "", 2)), held(send("Y", "", 3))] == [[], ["dlt"]]
    api.post(f"/v1/trials/T/doubts/{first['id']}/settlement", json={"reason": "A slip"})
    (again,) = trial.read("doubts")["items"]
    settle(again)
    (graver,) = send("Y", "Y", 4)["doubts"]
    assert send("Y", "", 1)["doubts"] == [graver]


def test_a_newer_file_that_changed_nothing_still_dates_the_dlt(api, trial):
    for cut_off in ("2026-06-01", "2026-06-10"):
        expect(trial.upload(rows_of("10T"), data_cut_off=cut_off))
    expect(trial.upload(rows_of("10N"), data_cut_off="2026-06-05", reason="Sent again"))
    assert cohorts(api) == "10T"


def test_after_an_undated_file_no_date_shows_that_the_next_is_newer(trial):
    def send(note, **dated):
        return held(expect(trial.upload([row | {"Notes": note} for row in rows_of("10N")], **dated)))

    assert [send("DLT", data_cut_off="2026-04-06"), send("DLT"), send("", data_cut_off="2026-04-10")] == [["dlt"]] * 3


def test_a_doubt_follows_a_patient_whose_id_is_mended(trial):
    expect(trial.upload([row | {"Notes": "withdrew on day 3" * (row["subject"] == "1-3")} for row in rows_of("10NNN")]))
    assert trial.record("1-3", id="1-9", outcome="no_dlt", reason="A slip")["in_force"]["dose"] is None
    assert [each["subjects"] for each in trial.read("doubts")["items"]] == [["1-9"]]


def test_an_older_file_s_own_reason_corrects_nothing(api, trial):
    def send(dose, why, cut_off):
        return trial.upload([row | {"why": why} for row in rows_of(f"{dose}NNN")], data_cut_off=cut_off)

    expect(api.put("/v1/trials/T/mapping", json={"reason": "why"}))
    expect(send(20, "", "2026-05-01"))
    expect(send(10, "The pharmacy's log", "2026-05-03"))
    assert ("/reason" in refused(send(40, "A slip", "2026-05-02"), 422), cohorts(api)) == (True, "10NNN")


def test_a_new_dlt_in_a_void_cohort_holds_the_dose(trial):
    expect(trial.upload(rows_of("10NNT")))
    expect(trial.void(1))
    assert [held(expect(trial.upload(rows_of(each)))) for each in ("10NNT", "10NTT")] == [[], ["dlt"]]


def test_nor_does_an_older_assessment_clear_a_patient_who_was_turned_back(trial):
    trial.record("A", dose_amount=10, dosed_on="2026-03-02", assessed_on="2026-04-05", outcome="no_dlt")
    trial.record("A", outcome="pending", assessed_on="2026-04-10", reason="A possible DLT is under review")
    assert "2026-04-10" in refused(trial.put("A", outcome="no_dlt", assessed_on="2026-04-01"), 422)["/reason"]
    trial.record("A", outcome="no_dlt", assessed_on="2026-04-10")
