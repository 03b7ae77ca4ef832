"""Made-up exports that are easy to misread, from the upload to the dose in force. BOIN, with a window of 28 days.

The expected doses follow from BOIN's boundaries at a target of 0.3: escalate up to 0.236, and de-escalate from 0.358.
"""

import json
from pathlib import Path

import pytest

from tests.support.client import everything_stored, expect, ladder, refused
from tests.support.marks import sqlite_only
from tests.support.redcap import TOKEN, redcap_stand_in
from tests.support.uploads import cohorts, mapped

pytestmark = sqlite_only

EXPORTS = Path(__file__).parent / "exports"
SDTM = {"dlt": "AEDLT"}
ODM = {"cohort": "EX.COHORT", "dose": "EX.DOSE", "dosed_on": "EX.DAT", "assessed_on": "EX.LAST", "dlt": "AE.AEDLT"}
EVENTS = {"one_row_per": "event"}
CUT_OFFS = {
    "ex-frequency": "2026-05-20",
    "ex-step-up": "2026-05-20",
    "ex-lead-in": "2026-03-26",
    "partial-date-later-cycle": "2026-07-10",
}


@pytest.fixture(autouse=True)
def verified(api):
    yield
    api.assert_verifies()


def begin(api, name, mapping):
    api.register("boin", dlt_window_days=28, doses=ladder(*(10, 20, 40, 80)[name == "ex-frequency" :]))
    mapped(api, **mapping)


def send(api, name, pattern="*", **parameters):
    files = sorted((EXPORTS / name).glob(pattern))
    if files[0].name == "redcap.json":
        with redcap_stand_in() as redcap:
            redcap.canned |= json.loads(files[0].read_text())
            expect(api.put("/v1/trials/T/redcap", json={"url": redcap.url, "token": TOKEN}))
            return api.post("/v1/trials/T/redcap/pulls")
    parameters |= {"data_cut_off": CUT_OFFS.get(name, "2026-04-10")} if len(files) > 1 else {}
    return api.post(
        "/v1/trials/T/imports", files=[("file", (f.name, f.read_bytes())) for f in files], params=parameters
    )


def in_force(result):
    return result["in_force"]["dose"] and result["in_force"]["dose"]["amount"]


@pytest.mark.parametrize(
    ("name", "mapping", "asked", "answer", "stored", "dose"),
    [
        ("ex-other-drug", SDTM, ["EXTRT"], {"where": {"EXTRT": ["XYZ"]}}, "10NNN", 20),
        ("ex-frequency", SDTM, ["EXDOSFRQ"], {"where": {"EXDOSFRQ": ["QW"]}}, "20TNN", 20),
        ("ex-step-up", SDTM, ["EXDOSFRQ", "dose_taken"], {"where": {"EXDOSFRQ": ["QD"]}}, "10NNN 20TNN", 20),
        ("ex-step-up", SDTM | {"ignore": ["EXDOSFRQ"]}, ["dose_taken"], {"dose_taken": "highest"}, "10NNN 20TNN", 20),
        ("ex-lead-in", SDTM, ["EXDOSFRQ", "EPOCH"], {"where": {"EPOCH": ["TREATMENT"]}}, "10PPP", None),
        ("two-parts", {}, ["Part"], {"where": {"Part": ["A: monotherapy"]}}, "10NNN 20TTN", 10),
    ],
)
def test_what_only_the_mapping_can_say_is_asked(api, database, name, mapping, asked, answer, stored, dose):
    begin(api, name, mapping)
    before = everything_stored(database)
    assert list(refused(send(api, name), 422)) == [f"/mapping/{each}" for each in asked]
    assert everything_stored(database) == before
    mapped(api, **mapping | answer)
    result = expect(send(api, name))
    assert (cohorts(api), in_force(result), result["warnings"]) == (stored, dose, [])


@pytest.mark.parametrize(
    ("name", "mapping", "doubts"),
    [
        ("ds-left-early", SDTM, [("stopped_early", ["S3"])]),
        ("rfpendtc-after-two-doses", SDTM, [("stopped_early", ["S3"])]),
        ("doubt-still-escalates", {}, [("death", ["S2"]), ("dlt", ["S1"])]),
        ("odm-unread-dlt-and-death", ODM | {"dlt": "DL.DLT"}, [("death", ["S2"]), ("dlt", ["S1"])]),
        ("redcap-unread-dlt", {}, [("dlt", ["1"])]),
        ("archived-participant", {}, [("removed", ["110003"])]),
    ],
)
def test_each_finding_is_one_doubt_and_holds_the_dose_until_it_is_settled(api, name, mapping, doubts):
    begin(api, name, mapping)
    result = expect(send(api, name))
    assert [(each["kind"], each["subjects"]) for each in result["doubts"] if each["holds"]] == doubts
    assert result["warnings"] == [each["message"] for each in result["doubts"]]
    for doubt in result["doubts"]:
        assert (in_force(result), cohorts(api)) == (None, "10NNN")
        result = expect(api.post(f"/v1/trials/T/doubts/{doubt['id']}/settlement", json={"reason": "Checked"}))
    assert (in_force(result), expect(send(api, name))["warnings"]) == (20, [])


@pytest.mark.parametrize(
    ("name", "mapping", "stored", "dose"),
    [
        ("first-dose-zero", SDTM, "10NNN 10TT", 10),
        ("archived-participant", {"where": {"Participant Status": ["Enrolled"]}}, "10NN", 10),
        ("xpt-special-missing", {"blank_is_no": True}, "10NPN", None),
        ("odm-repeating-form", ODM | EVENTS, "10TNN", 10),
        ("redcap-repeating-event", EVENTS, "10TNN", 10),
        ("odm-log-no-event", ODM, "10NNN", 20),
        ("redcap-log-no-event", {}, "10NNN", 20),
        ("iso-hour-only", SDTM, "10NNN", 20),
        ("partial-date-later-cycle", SDTM, "10NTN", 10),
        ("dataset-json-no-rows", SDTM, "10NNN", 20),
        ("ndjson", SDTM, "10NNN", 20),
        ("xpt-v8", {}, "10NTN", 10),
        ("xpt-nul-padding", {}, "10NTN", 10),
        ("xpt-datetime", {"dosed_on": "TRTSDTM"}, "10NTN", 10),
        ("zero-in-mapping", {"values": {"Placebo": 0}}, "", 10),
    ],
)
def test_ordinary_files_are_read(api, name, mapping, stored, dose):
    begin(api, name, mapping)
    result = expect(send(api, name))
    assert (cohorts(api), in_force(result), result["doubts"]) == (stored, dose, [])


def test_a_time_in_seconds_gives_its_day(api):
    begin(api, "xpt-datetime", {"dosed_on": "TRTSDTM"})
    # 2,088,061,200 seconds from 1960 are 24,167 days and 9 hours.
    assert expect(send(api, "xpt-datetime"))["changes"][0]["after"]["dosed_on"] == "2026-03-02"


def test_an_ignored_column_hides_no_later_death(api):
    begin(api, name := "fatal-dlt-after-ignore", {"ignore": ["AEOUT"]})
    first, second = (expect(send(api, name, step)) for step in ("step1*", "step2*"))
    assert (in_force(first), first["warnings"]) == (20, [])
    assert (in_force(second), len(second["warnings"]), second["changes"][0]["after"]["worst_grade"]) == (None, 1, 5)


@pytest.mark.parametrize(
    ("name", "mapping"), [("odm-change-withdraws-dlt", ODM | EVENTS), ("odm-new-event-withdraws-dlt", ODM)]
)
@pytest.mark.parametrize("reason", [{}, {"reason": "Weekly transfer"}])
def test_a_file_of_changes_leaves_the_dlt_that_it_does_not_mention(api, name, mapping, reason):
    begin(api, name, mapping)
    first, second = expect(send(api, name, "step1*")), expect(send(api, name, "step2*", **reason))
    assert (cohorts(api), second["changes"], second["warnings"]) == ("10TNN", [], [])
    assert second["decision"]["sequence"] == first["decision"]["sequence"]


@pytest.mark.parametrize("value", [-1, "ten", None, {"a": {"b": 1}}])
def test_a_bad_value_in_the_mapping_is_refused_in_plain_words(api, value):
    api.register()
    ((pointer, detail),) = refused(api.put("/v1/trials/T/mapping", json={"values": {"Placebo": value}}), 422).items()
    assert (pointer.startswith("/values/Placebo"), detail.startswith("Must be a number")) == (True, True)
