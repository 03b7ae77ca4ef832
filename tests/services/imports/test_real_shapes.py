"""Dates, event logs, joined tables, doubts and a failing source, from the upload to the dose in force."""

import re
from datetime import timedelta

import pytest

from app.db.columns import today
from tests.edc.builders import clinical, item, odm, subject, visit
from tests.support.client import counts, everything_stored, expect, flags, refused, rows_of
from tests.support.marks import sqlite_only
from tests.support.redcap import TOKEN, redcap_stand_in
from tests.support.uploads import SDTM, cohorts, mapped, send

pytestmark = sqlite_only


@pytest.fixture(autouse=True)
def trial(api):
    api.register("boin", dlt_window_days=28)
    yield
    api.assert_verifies()


def dated(history, cohort=""):
    """A patient every other day from 1 March 2025, listed backwards. `cohort` is a column of dose groups."""
    rows = [
        f"{row['subject']},{row['dose']},{row['dlt']},{row['evaluable']},2025-03-{2 * n + 1:02}"
        + cohort.format(row["dose"] // 10)
        for n, row in enumerate(rows_of(history))
    ]
    return " ".join(["subject,dose,dlt,evaluable,dosed_on" + ",cohort" * bool(cohort), *rows[::-1]])


@pytest.mark.parametrize("cohort", ["", ",{}", ",Group-{}A"])
def test_the_order_of_dosing_makes_the_cohorts(api, cohort):
    expect(send(api, dated("10NXN", cohort)))
    result = expect(send(api, dated("10NXNN 20NTT 10NTT", cohort)))
    assert cohorts(api) == "10NXNN 20NTT 10NTT"
    assert result["decision"]["current_dose"] == 1
    assert expect(send(api, dated("10NXNN 20NTT 10NTT", cohort)))["changes"] == []


def test_a_cohort_number_that_is_used_again_without_dates_is_refused(api):
    first = "subject,cohort,dose,dlt A,1,10,N B,1,10,N C,1,10,N D,2,20,Y E,2,20,Y F,2,20,N"
    expect(send(api, first))
    assert "new cohort number" in refused(send(api, f"{first} G,1,10,Y"), 422)["/reason"]


def test_nobody_who_was_counted_is_counted_again(api, database):
    for number, dlts in ((1, 1), (2, 1)):
        api.report(counts(number, 1, 3, dlts))
    before = everything_stored(database)
    regrouped = "subject,cohort,dose,dlt A,1,10,Y B,1,10,Y C,1,10,N D,1,10,N E,1,10,N F,1,10,N"
    assert "count twice" in refused(send(api, regrouped, reason="Named"), 422)["/cohorts/1"]
    assert "stored as counts" in " ".join(refused(send(api, dated("10NNT")), 422).values())
    assert everything_stored(database) == before


def test_the_cut_off_gives_the_follow_up(api):
    listing = "subject,dose,dlt,dosed_on A,10,N,2025-03-02 B,10,N,2025-03-03"
    expect(send(api, listing, data_cut_off="2025-03-29"))
    found = api.read("/v1/trials/T/subjects")["items"]
    assert [(each["outcome"], each["follow_up_days"]) for each in found] == [("no_dlt", 28), ("pending", 27)]
    assert [each["subject"] for each in expect(send(api, listing, data_cut_off="2025-04-30"))["changes"]] == ["B"]
    assert "future" in refused(send(api, listing, data_cut_off=str(today() + timedelta(2))), 422)["/data_cut_off"]


def test_a_no_from_someone_dosed_yesterday_is_pending(api):
    expect(send(api, f"subject,dose,dlt,dosed_on A,10,N,{today() - timedelta(1)}"))
    assert cohorts(api) == "10P"


def test_an_event_log_clears_nobody_before_the_window_s_end(api):
    log = (
        "subject,cohort,dose,AETERM,AETOXGR,dlt,days_followed A,1,10,Rash,1,N,30 A,1,10,Colitis,3,Y,30 "
        "B,1,10,Rash,1,N, C,1,10,,,,30 D,1,10,Rash,1,N,30 D,1,10,Sepsis,4,,30"
    )
    expect(send(api, log))
    assert cohorts(api) == "10TPNP"
    assert api.read("/v1/trials/T/subjects/A")["dlt"] == {"term": "Colitis", "grade": 3, "onset_on": None}


def test_a_flag_that_is_yes_or_blank(api):
    mapped(api, blank_is_no=True)
    expect(send(api, "subject,cohort,dose,dlt,evaluable A,1,10,,Y B,1,10,Y,Y C,1,10,,"))
    assert cohorts(api) == "10NTP"


def test_sdtm_needs_only_the_flag_s_name(api):
    assert "for dlt" in " ".join(refused(send(api, *SDTM), 422).values())
    mapped(api, dlt="AEDLT")
    lost = (*SDTM[:3], SDTM[3].replace(",2,", ",7,"))
    assert "matches no row" in " ".join(refused(send(api, *lost), 422).values())
    assert "import_doubtful" not in flags(expect(send(api, *SDTM, data_cut_off="2025-06-01"))["decision"])
    assert cohorts(api) == "10TNP"
    assert api.read("/v1/trials/T/subjects/X-1")["dlt"] == {"term": "Colitis", "grade": None, "onset_on": "2025-03-11"}


def test_a_doubt_reaches_the_decision_though_no_patient_changed_until_the_mapping_settles_it(api):
    listing = "subject,cohort,dose,dlt,evaluable,DLT_review A,1,10,N,Y,N B,1,10,N,Y,N C,1,10,N,Y,"
    assert not flags(expect(send(api, listing))["decision"])
    result = expect(send(api, listing + "Y"))
    assert (result["changes"], result["unread"]) == ([], [{"kind": "column", "name": "DLT_review"}])
    assert "'DLT_review'" in flags(api.read("/v1/trials/T/recommendation"))["import_doubtful"]["message"]
    mapped(api, ignore=["DLT_review"])
    assert not flags(expect(send(api, listing + "Y"))["decision"])


@pytest.mark.parametrize("is_settled", [False, True])
def test_a_no_with_nothing_to_show_for_the_window(api, is_settled):
    mapped(api, no_is_final=is_settled)
    assert (
        bool(flags(expect(send(api, "subject,cohort,dose,dlt A,1,10,N B,1,10,N C,1,10,N"))["decision"])) != is_settled
    )


def test_a_missed_file_of_changes(api):
    def changes(key, ids):
        raw = odm(
            clinical(subject(key, visit(item("cohort", 1), item("dose", 10), item("dlt", "Y")))),
            file_type="Transactional",
        )
        text = raw.decode() if isinstance(raw, bytes) else raw
        return expect(api.post("/v1/trials/T/imports", content=re.sub('FileOID="[^"]*"', ids, text, count=1)))[
            "warnings"
        ]

    assert changes("A", 'FileOID="one"') == changes("B", 'FileOID="two" PriorFileOID="one"') == []
    assert "'three' was never imported" in changes("C", 'FileOID="four" PriorFileOID="three"')[0]


@pytest.fixture
def redcap(api):
    with redcap_stand_in() as stand_in:
        expect(api.put("/v1/trials/T/redcap", json={"url": stand_in.url, "token": TOKEN}))
        yield stand_in


def pull(api):
    return api.post("/v1/trials/T/redcap/pulls")


def test_a_bad_record_hides_no_dlt_and_clears_nobody(api, redcap):
    redcap.hold(rows_of("10NNP"))
    expect(pull(api))
    redcap.hold(rows_of("10NTN 20NNT"))
    redcap.records[3]["dose"] = "twenty"
    assert "twenty" in expect(pull(api))["held_back"][0]
    assert (cohorts(api), api.read("/v1/trials/T/redcap")["status"]) == ("10NTP 20TP", "failed")


def test_the_dose_does_not_rise_while_the_source_is_failing(api, redcap):
    hook = expect(api.post("/v1/webhooks", json={"url": redcap.url}), 201)["id"]
    redcap.misbehave = lambda: (500, "")
    assert [pull(api).status_code for _ in range(2)] == [502, 502]
    (decision,) = api.play("1NNN")
    assert (decision["advice"]["next_dose"]["amount"], decision["next_dose"], decision["in_force"]["dose"]) == (
        20,
        None,
        None,
    )
    sent = [each["type"] for each in api.read(f"/v1/webhooks/{hook}/deliveries")["items"]]
    assert sent.count("sync.failed") == 1
    redcap.misbehave = None
    assert expect(pull(api))["in_force"]["dose_level"] == 2
    assert api.read("/v1/trials/T/recommendation")["in_force"]["dose_level"] == 2


def test_a_token_that_sees_one_site(api, redcap):
    redcap.hold(rows_of("10NNN"))
    redcap.canned["dag"] = [{"unique_group_name": "leeds"}, {"unique_group_name": "york"}]
    assert "Data Access Groups" in flags(expect(pull(api))["decision"])["import_doubtful"]["message"]
    redcap.canned["record"] = [row | {"redcap_data_access_group": "york"} for row in redcap.records]
    assert not flags(expect(pull(api))["decision"])


def test_a_repeating_redcap_form_with_a_stray_byte_in_a_label(api, redcap):
    fields = ("id", "cohort", "dose", "dlt")
    redcap.canned["metadata"] = [{"field_name": name, "form_name": "ae", "field_label": "\udcb5g"} for name in fields]
    event = {"cohort": "1", "dose": "10", "ae_complete": "2", "redcap_repeat_instrument": "ae"}
    redcap.canned["record"] = [event | {"id": name, "dlt": dlt} for name, dlt in ("A0", "B0", "B1")]
    expect(pull(api))
    assert cohorts(api) == "10PT"


def test_a_time_to_event_design_takes_its_days_from_the_dates(api):
    api.register("tite_boin", id="U", dlt_window_days=28)
    listing = "subject,dose,First dose date,dlt\nA,10,2025-02-20,"
    result = expect(api.post("/v1/trials/U/imports?data_cut_off=2025-03-01", content=listing))
    assert result["changes"][0]["after"]["follow_up_days"] == 10


def test_an_event_of_a_repeating_redcap_form_whose_dlt_is_blank_keeps_its_patient_pending(api, redcap):
    forms = {"id": "enrol", "cohort": "enrol", "dose": "enrol", "evaluable": "enrol", "dlt": "ae"}
    redcap.canned["metadata"] = [{"field_name": name, "form_name": form} for name, form in forms.items()]
    blank = dict.fromkeys([*forms, "enrol_complete", "ae_complete", "redcap_repeat_instrument"], "")
    enrolled = blank | {"cohort": "1", "dose": "10", "evaluable": "1", "enrol_complete": "2"}
    event = blank | {"ae_complete": "2", "redcap_repeat_instrument": "ae"}
    events = [event | {"id": name, "dlt": dlt} for name, dlt in (("A", "0"), ("B", "0"), ("B", ""))]
    redcap.canned["record"] = [*(enrolled | {"id": name} for name in "AB"), *events]
    expect(pull(api))
    assert cohorts(api) == "10NP"
