"""A cut-off must not lend follow-up to a patient who left, and a later file must be able to take it back."""

import pytest

from tests.support.client import expect, flags, refused
from tests.support.marks import sqlite_only
from tests.support.uploads import SDTM, cohorts, mapped, send

pytestmark = sqlite_only
CUT = {"data_cut_off": "2025-12-01"}


@pytest.fixture(autouse=True)
def trial(api):
    doses = [
        {"amount": amount, "unit": "mg", "label": label} for amount, label in ((5, "DL-1"), (10, "DL1"), (20, "DL2"))
    ]
    api.register("boin", dlt_window_days=28, doses=doses, start_dose=2)
    yield
    api.assert_verifies()


def listing(column="Note", value="", others=""):
    rows = f"A,10,2025-09-05,No,{others} B,10,2025-09-07,No,{value} C,10,2025-09-09,No,{others}"
    return f"subject,dose,dosed_on,dlt,{column} {rows}"


def doubt(response):
    return flags(expect(response)["decision"]).get("import_doubtful", {}).get("message")


@pytest.mark.parametrize("column", ["Off_study_date", "Last_visit", "DLT_onset_date"])
def test_a_date_that_ends_the_follow_up_is_doubted(api, column):
    assert doubt(send(api, listing(column), **CUT)) is None
    assert "B" in doubt(send(api, listing(column, "2025-09-12"), **CUT)).split()


def test_nobody_is_followed_beyond_their_death(api):
    expect(send(api, listing("Date_of_death", "2025-09-12"), **CUT))
    died = api.read("/v1/trials/T/subjects/B")
    assert (cohorts(api), died["follow_up_days"], died["worst_grade"]) == ("10NPN", 6, 5)


def test_a_last_contact_that_is_not_known_is_not_the_cut_off(api):
    expect(send(api, listing("assessed_on", "UNK", "2025-11-01"), **CUT))
    assert cohorts(api) == "10NPN"
    assert api.read("/v1/trials/T/subjects/B")["follow_up_days"] is None


def test_a_later_file_takes_back_or_corrects_the_dates(api):
    expect(send(api, listing(), **CUT))
    expect(send(api, listing().replace("09-09", "09-10"), reason="Typed wrongly", **CUT))
    early = listing("assessed_on", "2025-09-12").replace("09-09", "09-10")
    assert "back to pending" in refused(send(api, early, **CUT), 422)["/reason"]
    expect(send(api, early, reason="Left on day 6", **CUT))
    assert cohorts(api) == "10NPN"
    assert "'assessed_on'" in doubt(send(api, listing().replace("09-09", "09-10"), **CUT))


def test_a_patient_who_is_no_longer_listed_is_doubted(api):
    expect(send(api, listing(), **CUT))
    assert "Patient B may no longer count" in doubt(send(api, listing("RecordActive", "0", "1"), **CUT))


def test_a_flag_that_nobody_has_filled_in_clears_nobody_with_an_event(api):
    log = (
        "subject,dose,dosed_on,AETERM,AETOXGR,dlt A,10,2025-09-05,Rash,1, B,10,2025-09-07,Sepsis,5, C,10,2025-09-09,,,"
    )
    assert "fatal_toxicity" in flags(expect(send(api, log, **CUT))["decision"])
    assert cohorts(api) == "10PPN"


def test_sdtm_before_the_first_dlt(api):
    mapped(api, dlt="AEDLT", blank_is_no=True)
    assert "No table has" in doubt(send(api, *SDTM[:3], SDTM[3].replace("AEDLT", "AETRTEM"), **CUT))
    assert cohorts(api) == "10NNP"


def test_level_numbers_on_a_ladder_whose_labels_are_numbered_otherwise(api):
    mapped(api, dose_level="level", no_is_final=True)
    assert "counted from the lowest dose" in doubt(send(api, "subject,cohort,level,dlt A,1,1,No", dry_run=True))
    mapped(api, dose_level="level", no_is_final=True, values={"1": 2})
    assert doubt(send(api, "subject,cohort,level,dlt A,1,1,No")) is None
    assert cohorts(api) == "10N"
