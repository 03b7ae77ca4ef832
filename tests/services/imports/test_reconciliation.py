"""Stale, partial and respelled sources, sent to a trial that already has data."""

import pytest

from tests.edc.builders import clinical, element, item, odm, subject, visit
from tests.support.client import counts, expect, refused, subjects

HEADER = "subject,cohort,dose,dlt,evaluable,follow_up_days,why"


@pytest.fixture(autouse=True)
def _a_trial_whose_log_verifies_afterwards(api):
    api.register(dlt_window_days=28)
    expect(api.put("/v1/trials/T/mapping", json={"reason": "why"}))
    yield
    api.assert_verifies()


@pytest.fixture
def send(api):
    """Takes ODM, or rows apart by spaces, each without its last empty cells."""

    def post(source, **parameters):
        if isinstance(source, str):
            source = "\n".join([HEADER, *(row + "," * (6 - row.count(",")) for row in source.split()), ""]).encode()
        return api.post("/v1/trials/T/imports", content=source, params=parameters)

    return post


def update(key, *items, **names):
    return odm(clinical(subject(key, visit(*items), **names)), file_type="Transactional")


def because(reason):
    return element("AuditRecord", element("ReasonForChange", reason))


def outcomes(result):
    return {change["subject"]: change["after"]["outcome"] for change in result["changes"]}


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("A,1,10,no,,,Regraded", "withdraws the DLT of A"),
        ("A,1,10,,,,Regraded", "withdraws the DLT of A"),
        ("A,1,10,,no,,Regraded", "withdraws the DLT of A"),
        ("A,2,20,yes,,,Moved", "withdraws the DLT of A at 10 mg"),
        ("B,1,10,,,,Reopened", "B back to pending"),
        ("B,1,10,no,Pending,,Reopened", "B back to pending"),
    ],
)
def test_what_only_the_request_can_explain(api, send, row, cause):
    expect(send("A,1,10,yes B,1,10,no"))
    assert cause in refused(send(row), 422)["/reason"]
    assert expect(send(row, reason="Query 4"))["changes"][0]["kind"] == "corrected"
    assert [event["data"]["reason"] for event in api.events() if event["type"] == "cohort.corrected"] == ["Query 4"]


def test_a_source_s_reason_counts_once_for_each_subject(send):
    expect(send("A,1,10,no,,,Typo B,1,10,no"))
    assert "already in the log" in refused(send("A,1,10,yes,,,typo"), 422)["/reason"]
    assert outcomes(expect(send("B,1,10,yes,,,Typo"))) == {"B": "dlt"}
    expect(send("B,1,10,no", reason="Regraded"))
    for stale in ("Typo", "Typo;Regraded"):
        assert "already in the log" in refused(send(f"B,1,10,yes,,,{stale}"), 422)["/reason"]


def test_an_odm_reason_explains_its_own_item_and_no_replay(send):
    expect(send("A,1,10,no"))
    assert (
        "data of A" in refused(send(update("A", item("dose", 10, because("Unit")), item("dlt", "Y"))), 422)["/reason"]
    )
    assert outcomes(expect(send(update("A", item("dlt", "Y", because("Regraded")))))) == {"A": "dlt"}
    assert "withdraws" in refused(send(update("A", item("dlt", "N", because("Entry error")))), 422)["/reason"]


def test_stored_counts_are_never_replaced_unseen(api, send):
    api.report(counts(1, 1, 3, 2))
    assert (
        "3 patients with 2 DLTs, but the source names only 1"
        in refused(send("A,1,10,no", reason="Weekly"), 422)["/cohorts/1"]
    )
    rows = "A,1,10,no B,1,10 C,1,10"
    old, new = "2 DLTs in 3 evaluable patients at 10 mg", "0 DLTs in 1 evaluable patient at 10 mg, 2 pending"
    both = f"({old}) with the source's ({new})"
    assert both in refused(send(rows), 422)["/reason"]
    assert both in expect(send(rows, reason="Recounted"))["warnings"][0]


def test_a_respelled_id_is_refused_whatever_the_reason(send):
    expect(send("001-03,1,10,no 007,1,10,no 2.10,1,10,no"))
    for twin in ("1-3", "001-003", "001\u201303", "00103", "103", "'001-03", "7", "7.0", "2.1"):
        assert (
            "looks like the stored" in refused(send(f"{twin},2,20,no", reason="Any"), 422)[f"/subjects/{twin}/subject"]
        )
    assert list(refused(send("007,1,10,no 7,1,10,no 08,2,20,no 8,2,20,no"), 422)) == [
        "/subjects/7/subject",
        "/subjects/8/subject",
    ]
    assert len(expect(send("2.10,1,10,no 2.1,2,20,no 1-11,2,20,no 11-1,2,20,no 10-3,2,20,no"))["changes"]) == 4


def test_a_cohort_that_gains_one_subject_and_lacks_another_needs_the_request_s_reason(send):
    expect(send("A,1,10,no B,1,10,no C,2,20,no"))
    for renamed in ("A,1,10,no X,1,10,no,,,Renamed", "X,1,10,no Y,1,10,no", "A,1,10,no B,1,10,no X,2,20,no"):
        assert "who may be the same" in refused(send(renamed), 422)["/reason"]
    assert outcomes(expect(send("Late,2,20,no"))) == {"Late": "no_dlt"}
    assert "gains X and keeps B" in expect(send("A,1,10,no X,1,10,no", reason="A third patient"))["warnings"][0]


def test_a_rave_subject_is_known_after_a_rename(send):
    def named(name):
        items = item("cohort", 1), item("dose", 10), item("dlt", "N")
        return update("f3a1", *items, mdsol__SubjectKeyType="SubjectUUID", mdsol__SubjectName=name)

    expect(send(named("B")))
    assert "SubjectKey of the stored subject B" in refused(send(named("Z"), reason="Any"), 422)["/subjects/Z/subject"]


def test_no_dlt_waits_for_evaluability_that_is_open(send):
    rows = "A,1,10,no,Pending,30 B,1,10,no,,27 C,1,10,no,,28 D,1,10,no E,1,10,no,yes,21 F,1,10,yes,Pending,2"
    result = expect(send(rows))
    assert list(outcomes(result).values()) == ["pending", "pending", "no_dlt", "no_dlt", "no_dlt", "dlt"]
    assert result["remarks"] == ["Pending until marked evaluable or followed for 28 days: B."]
    assert [each.startswith("Patient D may not be evaluable") for each in result["warnings"]] == [True]
    assert result["columns"]["reason"] == "why"
    assert expect(send(rows))["changes"] == []


def test_a_removed_subject_stays_out(api, send):
    rows = "1-1,1,10,no 1-2,1,10,no 1-3,1,10,yes"
    expect(send(rows))
    expect(api.revise(subjects(1, 1, "NN"), "Never dosed"))
    result = expect(send(rows, reason="Weekly"))
    assert result["changes"] == []
    assert "1-3 (with a DLT). To restore them, PUT" in result["warnings"][0]
    assert expect(send("01-03,1,10,yes"))["changes"] == []
    assert "brings back the removed subject 1-3" in refused(send("1-3,2,20,no,,,Dosed"), 422)["/reason"]
    assert outcomes(expect(send("1-3,2,20,no", reason="Dosed later"))) == {"1-3": "no_dlt"}


def test_a_void_cohort_stays_void_until_it_is_put(api, send):
    rows = "1-1,1,10,no 2-1,2,20,no 2-2,2,20"
    expect(send("1-1,1,10,no 2-1,2,20,no"))
    expect(api.delete("/v1/trials/T/cohorts/2", params={"reason": "Another trial"}))
    result = expect(send(rows, reason="Weekly"))
    assert (result["changes"], "void: 2-1 and 2-2" in result["warnings"][0]) == ([], True)
    (change,) = expect(send("1-1,2,20,yes", reason="Regraded"))["changes"]
    assert (change["after"]["cohort"], change["after"]["outcome"]) == (1, "dlt")
    expect(api.revise(subjects(2, 2, "N"), "This trial after all"))
    assert outcomes(expect(send("2-1,2,20,no 2-2,2,20"))) == {"2-2": "pending"}


def test_one_refusal_has_bad_cells_and_conflicts(send):
    assert list(refused(send("A,1,10,maybe B,2,20,no C,2,10,no"), 422)) == ["/rows/2/dlt", "/subjects/C/dose"]


def test_a_resolved_patient_does_not_keep_the_follow_up_of_when_they_were_pending(api, send):
    expect(send("A,1,10,no B,1,10,no C,1,10,,,12"))
    [change] = expect(send("C,1,10,no"))["changes"]
    assert (change["after"]["outcome"], change["after"]["follow_up_days"]) == ("no_dlt", None)
    # Day 12 was reported only today, so the window cannot be shown to be over. But nothing says that it was cut short.
    raised = {flag["code"] for flag in api.read("/v1/trials/T/recommendation")["safety_flags"]}
    assert raised == {"window_unconfirmed", "import_doubtful"}


def test_no_dlt_so_far_is_pending_in_a_listing_that_cannot_say_who_is_evaluable(api, send):
    expect(api.put("/v1/trials/T/mapping", json={}))
    expect(send(b"subject,cohort,dose,dlt\nA,1,10,no\n"))
    result = expect(send(b"subject,cohort,dose,dlt,follow_up_days\nA,1,10,no,20\nB,1,10,no,2\nC,1,10,no,28\n"))
    stored = api.read("/v1/trials/T/cohorts/1")["subjects"]
    assert [each["outcome"] for each in stored] == ["no_dlt", "pending", "no_dlt"]
    assert (result["decision"]["action"], result["remarks"][-1].endswith("days: B.")) == ("wait", True)
