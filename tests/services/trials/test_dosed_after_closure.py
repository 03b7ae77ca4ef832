"""Under CRM, 2 DLTs in 2 exclude a dose (1 - 0.3 ** 3 = 97.3%), and 2 in 3 do not (91.6%)."""

import pytest

from tests.support.client import expect, flags
from tests.support.marks import sqlite_only
from tests.support.patients import day

FIRST_TWO = [("A", 1, 5), ("B", 2, 6)]


def patients(third_dosed, *, with_onsets=True):
    toxic = [
        {"id": name, "outcome": "dlt", "dosed_on": day(dosed)}
        | ({"dlt": {"onset_on": day(onset)}} if with_onsets else {})
        for name, dosed, onset in FIRST_TWO
    ]
    return [*toxic, {"id": "C", "outcome": "no_dlt", "dosed_on": day(third_dosed), "assessed_on": day(100)}]


def one_by_one(trial, everyone, **fields):
    for each in everyone:
        trial.record(each["id"], **each, dose_amount=10, **fields)


def imported(trial, everyone, **columns):
    rows = [
        {"subject": each["id"], "dose": 10, "dlt": "yes" if each["outcome"] == "dlt" else "no", **columns}
        | {"dosed_on": each["dosed_on"], "assessed_on": each.get("assessed_on", "")}
        | {"dlt_onset_on": each.get("dlt", {}).get("onset_on", "")}
        for each in everyone
    ]
    expect(trial.upload(rows))


def imported_later(trial, everyone):
    imported(trial, everyone[:2])
    imported(trial, everyone)


def imported_with_the_dlts(trial, everyone):
    one_by_one(trial, [{"id": each["id"], "dosed_on": each["dosed_on"]} for each in everyone[:2]])
    imported(trial, everyone)


UNNUMBERED = [one_by_one, imported, imported_later, imported_with_the_dlts]
NUMBERED = {
    "subjects": lambda trial, everyone: one_by_one(trial, everyone, cohort=1),
    "import": lambda trial, everyone: imported(trial, everyone, cohort=1),
    "cohort": lambda trial, everyone: expect(trial.post(1, 10, subjects=everyone), 201),
}


def assert_is_stopped(trial):
    decision = trial.now
    assert (decision["status"], decision["excluded_doses"]) == ("stopped", [1, 2, 3, 4, 5])
    assert (decision["in_force"]["dose"], "exclusion_lifted" in flags(decision)) == (None, False)
    assert (decision["doses"][0]["patients"], decision["doses"][0]["dlts"]) == (3, 2)


@pytest.mark.parametrize("way_in", UNNUMBERED)
def test_a_patient_dosed_six_weeks_later_starts_a_new_cohort(new_trial, way_in):
    trial = new_trial("crm")
    way_in(trial, patients(48))
    assert_is_stopped(trial)
    assert (trial.cohorts, "deviation" in trial.flags) == ({1: ["A", "B"], 2: ["C"]}, True)


@pytest.mark.parametrize("way_in", NUMBERED.values(), ids=NUMBERED)
def test_the_old_cohort_s_number_reopens_nothing_either(new_trial, way_in):
    trial = new_trial("crm")
    way_in(trial, patients(48))
    assert_is_stopped(trial)
    assert trial.cohorts == {1: ["A", "B", "C"]}


@sqlite_only
@pytest.mark.parametrize(
    ("dosed", "with_onsets", "status"),
    # With no onset, the second DLT is known by the last day of its window: day 29.
    [
        (3, True, "enrolling"),
        (6, True, "enrolling"),
        (7, True, "stopped"),
        (29, False, "enrolling"),
        (30, False, "stopped"),
    ],
)
def test_every_way_in_draws_the_line_on_the_same_day(new_trial, dosed, with_onsets, status):
    for way_in in (*UNNUMBERED, *NUMBERED.values()):
        trial = new_trial("crm")
        way_in(trial, patients(dosed, with_onsets=with_onsets))
        assert trial.now["status"] == status, way_in
        assert len(trial.cohorts) == 1 + (status == "stopped" and way_in in UNNUMBERED), way_in


@pytest.mark.parametrize("way_in", [lambda trial, everyone: one_by_one(trial, everyone[2:]), imported])
@pytest.mark.parametrize(("dosed", "status"), [(6, "enrolling"), (7, "stopped")])
def test_a_dlt_with_no_onset_was_known_once_it_was_recorded(new_trial, clock, way_in, dosed, status):
    clock.set(day(6))
    trial, everyone = new_trial("crm"), patients(dosed, with_onsets=False)
    one_by_one(trial, everyone[:2])
    clock.set(day(100))
    way_in(trial, everyone)
    assert trial.now["status"] == status


def test_a_signed_stop_stands_while_they_are_pending_and_once_they_clear(new_trial, new_user):
    new_user()
    trial = new_trial("crm")
    one_by_one(trial, patients(48)[:2])
    trial.sign()
    assert trial.record("C", dose_amount=10, dosed_on=day(48))["status"] == "stopped"
    trial.record("C", outcome="no_dlt", assessed_on=day(75))
    assert_is_stopped(trial)


@sqlite_only
def test_a_higher_dose_stays_excluded_and_further_errors_share_a_cohort(new_trial):
    trial = new_trial("mtpi2")
    trial.enrol(10, "NNN", dosed_on=day(1))
    trial.enrol(20, "TT", dosed_on=day(30), dlt={"onset_on": day(33)})
    decision = trial.enrol(20, "NN", dosed_on=day(40))
    assert (decision["excluded_doses"], decision["next_dose"]) == ([2, 3, 4, 5], 1)
    assert list(trial.cohorts.values())[1:] == [["S4", "S5"], ["S6", "S7"]]


@sqlite_only
def test_withdrawing_a_dlt_still_reopens_the_trial(new_trial):
    trial = new_trial("crm")
    one_by_one(trial, patients(48))
    decision = trial.record("B", outcome="no_dlt", assessed_on=day(40), reason="Unrelated to the drug")
    assert (decision["status"], "exclusion_lifted" in flags(decision)) == ("enrolling", True)
