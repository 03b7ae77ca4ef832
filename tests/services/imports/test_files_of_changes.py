"""A transactional ODM file changes only what it mentions."""

from itertools import count

import pytest

from tests.edc.builders import clinical, element, item, odm, subject
from tests.support.client import expect, refused
from tests.support.marks import sqlite_only
from tests.support.uploads import cohorts, mapped

pytestmark = sqlite_only


def line(form, key, transaction="Upsert", **values):
    items = (item(f"{form}.{name}", value) for name, value in values.items())
    group = element("ItemGroupData", *items, ItemGroupOID=form, ItemGroupRepeatKey=key, TransactionType=transaction)
    return element("StudyEventData", element("FormData", group, FormOID=form), StudyEventOID="LOGS")


@pytest.fixture
def send(api):
    api.register("boin", dlt_window_days=28)
    mapped(api, dose="EX.DOSE", dosed_on="EX.DAT", assessed_on="FU.DAT", dlt="AE.DLT", dlt_grade="AE.GRADE")
    numbers = count(1)

    def send(*lines, **parameters):
        number, raw = next(numbers), odm(clinical(subject("A", *lines)), file_type="Transactional")
        raw = raw.replace(b'FileOID="1"', f'FileOID="{number}" PriorFileOID="{number - 1}"'.encode())
        return api.post("/v1/trials/T/imports", content=raw, params=parameters)

    expect(send(line("EX", 1, DOSE=10, DAT="2025-03-01"), line("AE", 1, DLT="N")))
    yield send
    api.assert_verifies()


def test_a_dlt_goes_only_with_the_last_event_that_had_one(api, send):
    expect(send(line("AE", 2, DLT="Y", GRADE=4)))
    assert expect(send(line("AE", 3, DLT="Y", GRADE=3)))["changes"] == []
    assert expect(send(line("AE", 2, DLT="N")))["warnings"] == []
    assert expect(send(line("AE", 1, "Remove")))["changes"] == []
    assert "withdraws the DLT" in refused(send(line("AE", 3, "Remove")), 422)["/reason"]
    assert cohorts(api) == "10T"


def test_an_event_that_is_not_judged_keeps_its_patient_pending(api, send):
    expect(send(line("AE", 2, DLT="")))
    expect(send(line("AE", 3, DLT="N"), line("FU", 1, DAT="2025-04-10")))
    assert cohorts(api) == "10P"
    expect(send(line("AE", 2, DLT="N"), line("FU", 1, DAT="2025-04-10")))
    assert cohorts(api) == "10N"


@pytest.mark.parametrize(("day", "doubts"), [("2025-03-29", []), ("2025-03-08", ["another_dose"])])
def test_a_later_dose_replaces_no_earlier_one(send, day, doubts):
    result = expect(send(line("EX", 2, DOSE=20, DAT=day), reason="Weekly"))
    assert (result["changes"], [each["kind"] for each in result["doubts"]]) == ([], doubts)


def test_an_item_that_is_not_read_is_screened_though_nothing_else_changed(send):
    assert expect(send(line("LB", 1, ALT=30)))["warnings"] == []
    result = expect(send(line("AE", 1, AEOUT="FATAL")))
    assert ([(each["kind"], each["holds"]) for each in result["doubts"]], result["in_force"]["dose"]) == (
        [("death", True)],
        None,
    )
