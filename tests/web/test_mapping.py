"""An upload with unknown headings."""

import re

import pytest

from tests.support.marks import sqlite_only

pytestmark = sqlite_only
FILE = "Pt;Dose given;Start of dosing;Toxicity?;<i>Ward</i>\nA;10;03/04/2025;NA;North\nB;10;05/04/2025;ja;South\n"


@pytest.mark.parametrize(("role", "is_kept"), [("admin", True), ("clinician", False)])
def test_it_leads_to_a_suggested_mapping_and_a_preview(api, reader_for, role, is_kept):
    api.register("boin")
    reader = reader_for(role)
    page = reader.fill("/trials/T/import", files={"file": ("week.csv", FILE)}, action="preview")
    assert [page.fields[f"map.{at}"] for at in range(5)] == ["subject", "dose", "dosed_on", "dlt", ""]
    assert (page.errors, "did not go through" in page.text) == ({}, False)
    assert ("North" in page.text, "i" in page.tags) == (True, False)
    page = reader.submit(page, {"map.no": "NA"}, action="preview")
    assert "not an answer" in page.errors["map.no"]
    page = reader.submit(page, {"map.no": "", "map.blank": "NA"}, action="preview")
    assert "more than one order" in page.errors["file"]
    page = reader.submit(page, {"map.date_format": "dmy"}, action="preview")
    assert "DLT, dosed 5 Apr 2025" in page.text
    assert (api.read("/v1/trials/T")["enrolled"], api.read("/v1/trials/T/mapping")["dlt"]) == (0, None)
    assert "The listing is imported" in reader.submit(page, action="import").text
    assert [each["outcome"] for each in api.read("/v1/trials/T/subjects")["items"]] == ["pending", "dlt"]
    assert (api.read("/v1/trials/T/mapping")["dlt"] == "Toxicity?") == is_kept
    api.assert_verifies()


PARTS = """Subject,Part,Dose,Date of first dose,Last contact date,DLT,Comment
A,<b>Mono</b>,10,2025-03-01,2025-04-30,N,
B,<b>Mono</b>,10,2025-03-02,2025-04-30,N,
C,<b>Mono</b>,10,2025-03-03,2025-04-30,N,DLT by the committee
D,Combination,10,2025-03-04,2025-04-30,Y,
"""


def boxes(page):
    return dict(re.findall(r'name="(map\.where\.[^"]+)" value="=([^"]*)"', page.response.text))


def test_it_asks_which_rows_are_meant_and_leads_on_to_settling_a_doubt(api, reader_for):
    api.register("boin", dlt_window_days=28)
    reader = reader_for("admin")
    page = reader.fill("/trials/T/import", files={"file": ("week.csv", PARTS)}, action="preview")
    assert ("Which of them make up this trial?" in page.text, "<b>Mono</b> (3 patients)" in page.text) == (True, True)
    assert (page.errors, "b" in page.tags, [name for name in page.fields if "where" in name]) == ({}, False, [])
    page = reader.submit(page, action="preview")
    assert "Which of them" in page.text
    page = reader.submit(page, {next(iter(boxes(page))): "=<b>Mono</b>"}, action="preview")
    assert "The dose is held back until this is settled. Patient C may have had a DLT" in page.text
    assert "Check the doubts" in reader.submit(page, action="import").text
    assert api.read("/v1/trials/T/mapping")["where"] == {"Part": ["<b>Mono</b>"]}

    (doubt,) = api.read("/v1/trials/T/doubts")["items"]
    page = reader.fill(f"/trials/T/doubts/{doubt['id']}")
    assert "required" in page.errors["reason"]
    page = reader.submit(page, {"reason": "That was patient D"})
    assert ("20 mg" in page.text, api.read("/v1/trials/T/recommendation")["in_force"]["dose"]) == (True, None)
    assert "The doubt is settled" in reader.submit(page).text
    assert api.read("/v1/trials/T/recommendation")["in_force"]["dose"]["amount"] == 20
    api.assert_verifies()
