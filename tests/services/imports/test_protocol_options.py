"""Imports under titration, backfill and a design that reads responses, against the same patients entered singly."""

import pytest

from tests.edc.builders import clinical, item, odm, subject, visit
from tests.support import redcap
from tests.support.client import counts, expect, flags, refused
from tests.support.marks import sqlite_only
from tests.support.patients import OUTCOMES, Clock, Trial, advice, day, said
from tests.support.uploads import cohorts, mapped, send

pytestmark = sqlite_only
RECIST = {"CR": "yes", "PR": "yes", "SD": "no", "PD": "no", "NE": "pending"}
CUT = {"data_cut_off": day(200)}


@pytest.fixture(autouse=True)
def _verified(api, monkeypatch):
    Clock(monkeypatch)
    yield
    api.assert_verifies()


def recorded(api, field):
    items = api.read("/v1/trials/T/cohorts")["items"]
    return [each.get(field) for cohort in items for each in cohort["subjects"]]


def three(column, *values):
    rows = (f"{name},1,10,no,{value}" for name, value in zip("ABC", values, strict=True))
    return " ".join([f"subject,cohort,dose,dlt,{column}", *rows])


def warned(response):
    return " ".join(expect(response)["warnings"])


def listing(patients, on=999):
    """As exported on a day. Each patient is an amount, a day of dosing, and N, T, G (grade 2) or E (response)."""
    rows = ["subject,dose,dosed_on,dlt,evaluable,worst_grade,response"]
    for index, (amount, dosed, letter) in enumerate(patients):
        outcome = {"N": "no,yes,0,no", "T": "yes,yes,3,no", "G": "no,yes,2,no", "E": "no,yes,0,yes"}[letter]
        rows += [f"P{index},{amount},{day(dosed)},{outcome if dosed + 28 <= on else ',,,'}"] * (dosed <= on)
    return " ".join([rows[0], *rows[:0:-1]])


def entered_singly(api, patients):
    """Each on the day of their dose, and their outcome 28 days later."""
    trial = Trial(api, "U")
    steps = [(dosed + 28 * is_due, not is_due, at) for at, (_, dosed, _) in enumerate(patients) for is_due in (0, 1)]
    for _, is_new, at in sorted(steps):
        amount, dosed, letter = patients[at]
        outcome = {"outcome": OUTCOMES.get(letter, "no_dlt"), "response": letter == "E"}
        outcome["worst_grade"] = {"T": 3, "G": 2}.get(letter, 0)
        trial.record(f"P{at}", **({"dose_amount": amount, "dosed_on": day(dosed)} if is_new else outcome))
    return trial


def in_turn(text):
    """Cohorts such as `10N 20TN`, each once the one before it is complete."""
    words = enumerate(text.split())
    return [(int(w[:2]), 1 + 32 * n + at, letter) for n, w in words for at, letter in enumerate(w[2:])]


BACKFILLED = [*in_turn("10NEN 20NNN"), (10, 35, "N"), (10, 45, "N")]


@pytest.mark.parametrize("exports", [[999], [40, 70, 100, 999]])
@pytest.mark.parametrize(
    ("design", "titration", "patients", "expected"),
    [
        ("boin", {}, in_turn("10N 20N 40T 40NN 40NNN"), (4, 3)),
        ("boin", {}, in_turn("10G 20G 20NN 40N"), (3, 2)),
        ("boin", {}, in_turn("10N 20T 20TN 10NNN"), (2, 3)),
        ("bf_boin", None, BACKFILLED, (3, 3)),
        ("bf_boin", None, [*in_turn("10NEN 20TTN 10N"), (10, 40, "N")], (1, 2)),
    ],
)
def test_an_import_decides_as_single_entries_do(api, design, titration, patients, expected, exports):
    for name in "TU":
        api.register(design, name, titration=titration, dlt_window_days=28)
    for on in exports:
        decision = expect(send(api, listing(patients, on)))["decision"]
    singly = entered_singly(api, patients)
    assert advice(decision)[1:] == advice(singly.now)[1:] == expected
    assert (decision["doses"], Trial(api, "T").cohorts) == (singly.now["doses"], singly.cohorts)
    assert said(decision, "deviation") == said(singly.now, "deviation") == ""
    assert expect(send(api, listing(patients)))["changes"] == []


@pytest.mark.parametrize(
    ("heading", "escalation", "backfill", "is_inferred"),
    [
        ("note", ("", ""), "", True),
        ("cohort", (1, 2), 3, True),
        ("cohort", (1, 2), 1, True),
        ("backfill", ("N", "N"), "Y", False),
        ("cohort,backfill", ("1,N", "2,N"), "1,Y", False),
    ],
)
def test_backfill_keeps_the_dose_and_the_sample_size(api, heading, escalation, backfill, is_inferred):
    api.register("bf_boin", dlt_window_days=28, max_sample_size=9)
    header, *rows = listing(BACKFILLED).split()
    cells = [backfill] * 2 + [escalation[1]] * 3 + [escalation[0]] * 3
    response = send(
        api, " ".join(f"{row},{cell}" for row, cell in zip([header, *rows], [heading, *cells], strict=True))
    )
    assert ("Taken as backfill" in warned(response)) == is_inferred
    assert advice(expect(response)["decision"]) == ("escalate", 3, 3)
    assert [each["backfill"] for each in api.read("/v1/trials/T/cohorts")["items"]] == [False, False, True]


def test_a_lower_dose_beside_a_cohort_with_places_is_doubted(api):
    api.register("bf_boin", dlt_window_days=28)
    decision = expect(send(api, listing([*in_turn("10NEN 20N"), (10, 40, "N")])))["decision"]
    assert "given to P4 while" in said(decision, "import_doubtful")


def test_responses_are_settled_by_the_mapping_and_arrive_late(api):
    api.register("boin12")
    assert "category of response" in str(refused(send(api, three("BOR", "PR", "SD", "")), 422))
    assert "pending" in str(refused(api.put("/v1/trials/T/mapping", json={"responses": {"UNK": "no"}}), 422))
    mapped(api, responses=RECIST)
    assert "neither yes nor no" in str(refused(send(api, three("BOR", "", "", "").replace("no", "SD")), 422))
    assert expect(send(api, three("BOR", "pr", "NE", "NA")))["decision"]["status"] == "waiting"
    assert recorded(api, "response") == [True, None, None]
    assert expect(send(api, three("Response", "Y", "SD", "no")))["decision"]["status"] == "enrolling"
    assert "/reason" in refused(send(api, three("BOR", "PR", "CR", "PD")), 422)
    text = warned(send(api, three("Tumour_response", "PD", "PD", "PD")))
    assert "no response column" in text
    assert "'Tumour_response' was not read" in text
    assert "no response for A." in warned(send(api, three("BOR", "", "SD", "PD")))
    assert recorded(api, "response") == [True, False, False]
    expect(send(api, three("BOR", "PR", "CR", "PD"), reason="Central review"))
    assert recorded(api, "response") == [True, True, False]


def test_a_protocol_without_them_leaves_the_columns_alone(api):
    api.register("boin")
    text = three("response,worst_grade", "PR,mild", "SD,1", "PD,4")
    result = expect(send(api, text))
    assert recorded(api, "response") == recorded(api, "worst_grade") == [None] * 3
    (warning,) = result["warnings"]
    assert "'worst_grade' was not read, so no grade of 3 or more in it is flagged" in warning
    assert "import_doubtful" not in flags(result["decision"])
    mapped(api, ignore=["worst_grade"])
    assert warned(send(api, text)) == ""


def test_only_the_overall_response_of_an_rs_table_counts(api):
    api.register("boin12")
    mapped(api, responses=RECIST)
    rs = "subject,RSTESTCD,RSSTRESC A,TRGRESP,PR A,OVRLRESP,PD B,OVRLRESP,SD B,OVRLRESP,PR"
    expect(send(api, three("note", "", "", ""), rs))
    assert recorded(api, "response") == [False, True, None]


def test_an_odm_item_s_reason_explains_its_response(api):
    api.register("boin12")

    def upload(*items, kind="Snapshot"):
        return api.post("/v1/trials/T/imports", content=odm(clinical(subject("A", visit(*items))), file_type=kind))

    known = item("cohort", 1), item("dose", 10), item("dlt", "N")
    assert "'RS.OVRLRESP' was not read" in warned(upload(*known, item("RS.OVRLRESP", "PR")))
    expect(upload(item("response", "N"), kind="Transactional"))
    assert "/reason" in refused(upload(item("response", "Y"), kind="Transactional"), 422)
    why = "<AuditRecord><ReasonForChange>Second scan</ReasonForChange></AuditRecord>"
    expect(upload(item("response", "Y", why), kind="Transactional"))
    assert recorded(api, "response") == [True]


def test_a_pull_reads_a_response_once_its_form_is_complete(api, monkeypatch):
    api.register("boin12")
    monkeypatch.setitem(redcap.FORMS, "scan", ["response", "recist_category"])
    with redcap.redcap_stand_in() as project:
        project.hold([{"subject": name, "cohort": 1, "dose": 10, "dlt": "no", "evaluable": "yes"} for name in "AB"])
        for record, status in zip(project.records, "20", strict=True):
            record |= {"response": "0", "scan_complete": status}
        expect(api.put("/v1/trials/T/redcap", json={"url": project.url, "token": redcap.TOKEN}))
        assert "'recist_category' was not read" in warned(api.post("/v1/trials/T/redcap/pulls"))
        assert recorded(api, "response") == [False, None]
        project.records.append(project.records[0] | {"study_no": "C", "dlt": "1", "response": "PR"})
        assert "category of response" in warned(api.post("/v1/trials/T/redcap/pulls"))
    assert cohorts(api) == "10NNT"


def test_the_worst_grade_comes_from_an_adverse_event_log(api):
    api.register("boin", titration={}, dlt_window_days=28)
    doses = f"USUBJID,EXDOSE,EXSTDTC A,10,{day(1)} B,20,{day(40)} C,40,{day(80)}"
    log = "USUBJID,AETERM,AETOXGR,DLT A,Rash,2,N A,Cough,1,N C,Nausea,1,N C,Fatigue,{},N"
    response = send(api, doses, log.format(""), **CUT)
    assert recorded(api, "worst_grade") == [2, 0, None]
    assert "no 'AETOXGR': C." in warned(response)
    assert "grade_unrecorded" in flags(expect(response)["decision"])
    assert advice(expect(send(api, doses, log.format(2), **CUT))["decision"])[1:] == (3, 2)
    assert "/reason" in refused(send(api, doses, log.format(1), **CUT), 422)
    assert cohorts(api) == "10N 20N 40N"


@pytest.mark.parametrize("heading", ["CTCAE_grade", "AESEV"])
def test_an_unread_grade_is_doubted(api, heading):
    api.register("boin", titration={})
    decision = expect(send(api, f"subject,cohort,dose,dlt,{heading} A,1,10,no,2"))["decision"]
    assert f"'{heading}' was not read" in said(decision, "import_doubtful")


def test_a_file_of_changes_lowers_no_worst_grade(api):
    api.register("boin", titration={})
    expect(send(api, "subject,cohort,dose,dlt,worst_grade A,1,10,no,3"))
    changes = odm(clinical(subject("A", visit(item("AETOXGR", 2), repeat=2))), file_type="Transactional")
    assert expect(api.post("/v1/trials/T/imports", content=changes))["changes"] == []


@pytest.mark.parametrize(
    ("design", "stored", "column", "same", "other"),
    [("boin12", "responses", "response", "YNN", "YYN"), ("boin", "grade2", "worst_grade", "201", "101")],
)
def test_naming_the_subjects_loses_no_count(api, design, stored, column, same, other):
    api.register(design, titration={} if design == "boin" else None)
    before = api.report(counts(1, 1, 3, 0, **{stored: 1}))
    assert column in refused(send(api, three("note", "", "", ""), reason="Names"), 422)["/cohorts/1"]
    assert "replaces the stored counts" in refused(send(api, three(column, *other)), 422)["/reason"]
    assert expect(send(api, three(column, *same)))["decision"]["doses"] == before["doses"]


def test_the_template_has_what_the_protocol_needs(api):
    api.register("bf_boin", titration={})
    expect(send(api, "subject,cohort,dose,dlt,worst_grade,response A,1,10,no,0,no"))
    template = api.get("/v1/trials/T/imports/template").content
    header, row = template.decode().split()
    assert (header.split(",")[-3:], row.split(",")[-3:]) == (["backfill", "worst_grade", "response"], ["no", "0", "no"])
    result = expect(api.post("/v1/trials/T/imports", content=template))
    assert (result["changes"], result["warnings"]) == ([], [])
