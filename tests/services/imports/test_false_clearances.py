"""What is unknown, unreadable or marked as removed must not quietly count as "no DLT"."""

from datetime import timedelta

import pytest

from app.db.columns import today
from tests.support.client import expect, flags
from tests.support.marks import sqlite_only
from tests.support.uploads import SDTM, cohorts, mapped, send

pytestmark = sqlite_only
LOG = "subject,dose,dosed_on,assessed_on,AETERM,AETOXGR,dlt"
FOLLOWED = "10,2025-11-01,2025-12-19"


@pytest.fixture(autouse=True)
def trial(api):
    api.register("boin", dlt_window_days=28)
    yield
    api.assert_verifies()


def ago(days):
    return today() - timedelta(days)


@pytest.mark.parametrize(("blank_is_no", "second", "expected"), [(True, "", "10PNN"), (False, "Y", "10PTN")])
def test_an_event_whose_flag_is_not_known_waits(api, blank_is_no, second, expected):
    mapped(api, blank=["UNK"], blank_is_no=blank_is_no)
    result = expect(send(api, f"{LOG} a,{FOLLOWED},ALT,4,UNK b,{FOLLOWED},Rash,1,{second} c,{FOLLOWED},Nausea,1,"))
    assert cohorts(api) == expected
    assert "Pending, as a DLT cell holds a code for a missing value: a." in result["warnings"]


def test_a_supplemental_flag_that_is_not_known_waits(api):
    mapped(api, dlt="AEDLT", blank=["UNK"], blank_is_no=True)
    expect(send(api, *SDTM[:3], SDTM[3].replace("AEDLT,Y", "AEDLT,UNK"), data_cut_off="2025-06-01"))
    assert cohorts(api) == "10PNP"


def test_a_deleted_row_of_a_log_reaches_the_decision(api):
    rows = f"a,{FOLLOWED},Rash,1,N,Active b,{FOLLOWED},Rash,1,N,Active c,{FOLLOWED},Rash,1,N,Deleted"
    message = flags(expect(send(api, f"{LOG},Status {rows}"))["decision"])["import_doubtful"]["message"]
    assert ("'Status'" in message, "Patient c " in message) == (True, True)


@pytest.mark.parametrize("date", [f"UN/{today():%m/%Y}", f"{today():%Y-%m}", "1900-01-01", "UNK"])
def test_one_unreadable_date_clears_nobody(api, date):
    mapped(api, no_is_final=True)
    rows = f"a,1,10,N,{ago(6)},{ago(2)} b,1,10,N,{ago(5)},{ago(2)} c,1,10,N,{date},{ago(2)}"
    expect(send(api, f"subject,cohort,dose,dlt,First_dose_date,Last_contact_date {rows}"))
    found = api.read("/v1/trials/T/subjects")["items"]
    assert (cohorts(api), [each["follow_up_days"] for each in found]) == ("10PPP", [5, 4, None])


@pytest.mark.parametrize(
    ("cells", "outcome"),
    [
        ("2025-03,2025-04-27,", "N"),  # Dosed by 31 March, so on day 28 at the least.
        ("2025-03,2025-04-26,", "P"),
        ("03/04/2025,2025-04-30,", "N"),
        ("03/04/2025,2025-04-29,", "P"),  # Day 27, if dosed on 3 April.
        ("03/04/2025,,", "N"),
        ("2025-03-05,UN-APR-2025,", "N"),
        ("2025-03-06,UN-APR-2025,", "P"),
        ("2025-03-05,999,", "P"),
        ("soon,2025-04-30,Y", "N"),
    ],
)
def test_a_date_in_part_clears_only_if_every_day_that_it_could_be_does(api, cells, outcome):
    mapped(api, blank=["999"])
    listing = f"subject,cohort,dose,dlt,First_dose_date,Last_contact_date,evaluable a,1,10,N,{cells}"
    expect(send(api, listing, data_cut_off="2025-12-01"))
    assert cohorts(api) == "10" + outcome


def test_an_unreadable_date_reopens_nothing_that_is_final(api):
    header = "subject,cohort,dose,dlt,First_dose_date,Last_contact_date"
    expect(send(api, f"{header} a,1,10,N,2025-03-01,2025-04-30"))
    assert expect(send(api, f"{header} a,1,10,N,soon,2025-04-30"))["changes"] == []


def test_a_blank_date_of_dosing_is_the_stored_one(api):
    header = "subject,cohort,dose,dlt,First_dose_date,Last_contact_date"
    expect(send(api, f"{header} a,1,10,N,{ago(6)},{ago(4)}"))
    expect(send(api, f"{header} a,1,10,N,,{ago(2)}"))
    assert cohorts(api) == "10P"
