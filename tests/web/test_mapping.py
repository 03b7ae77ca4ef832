"""An upload with unknown headings."""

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
