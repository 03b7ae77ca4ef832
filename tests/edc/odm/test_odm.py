import pytest

from app.edc.limits import MAX_XML_NAMES, MAX_XML_TOKEN_CHARACTERS
from tests.edc.builders import as_odm, clinical, element, item, odm, redcap_form, study, subject, visit
from tests.edc.support import EXPECTED, ROWS, doubts, faults, read, summary

PLACED = visit(item("cohort", 1), item("dose", 10), event="DAY1", form="ENROL")
INSERTED = subject("A", PLACED, visit(item("dlt", "Y")), TransactionType="Insert")


def snapshot(*children, definitions=()):
    return odm(study(*definitions), clinical(subject("A", *children)))


def changes(*subjects):
    return odm(*map(clinical, subjects), file_type="Transactional")


def because(reason, **attributes):
    return element("AuditRecord", element("ReasonForChange", reason), **attributes)


def removal(form="TOX"):
    page = element("FormData", because("Wrong subject"), FormOID=form, TransactionType="Remove")
    return subject("A", element("StudyEventData", page, StudyEventOID="CYCLE1"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "iso-8859-1"])
def test_encodings(encoding):
    text = as_odm(ROWS).decode().replace("UTF-8", encoding.removesuffix("-sig"))
    assert summary(read(text.encode(encoding))) == EXPECTED


def test_typed_items_under_mapped_oids():
    items = (
        element("ItemDataInteger", "2", ItemOID="EN.COH"),
        element("ItemDataFloat", "20.000", ItemOID="EX.DOSE"),
        element("ItemDataBoolean", "true", ItemOID="AE.DLT", AuditRecordID="1"),
        item("CM.DOSE", 500),
    )
    raw = odm(clinical(subject("A", visit(*items)), element("AuditRecords", because("Regraded", ID="1"))))
    listing = read(raw, cohort="EN.COH", dose="EX.DOSE", dlt="AE.DLT")
    assert (summary(listing), listing.records[0].item_reasons) == ([("A", 2, 3, "yes", None)], {"dlt": "Regraded"})


@pytest.mark.parametrize(
    ("transaction", "change", "dlt"),
    [
        ("Update", item("dlt", "N"), "no"),
        ("Upsert", item("dlt", "N"), "no"),
        ("Update", item("other", "N"), "yes"),
        ("Upsert", item("dlt"), "yes"),
        ("Context", item("dlt", "N"), "yes"),
        ("Context", item("dlt", "N", TransactionType="Update"), "no"),
        ("Update", item("dlt", "N", TransactionType="Remove"), "blank"),
        ("Update", item("dlt", ""), "blank"),
        ("Update", item("dlt", "N", IsNull="Yes"), "blank"),
    ],
)
def test_transactions_are_inherited_and_apply_in_order(transaction, change, dlt):
    raw = changes(INSERTED, subject("A", visit(change), TransactionType=transaction))
    assert summary(read(raw)) == [("A", 1, 2, dlt, None)]


def test_one_changed_item_says_nothing_of_the_rest():
    listing = read(changes(subject("A", visit(item("dlt", "Y", because("Regraded")), item("x", 1, because("Other"))))))
    assert summary(listing) == [("A", None, None, "yes", None)]
    assert (listing.records[0].reason, listing.records[0].item_reasons) == (None, {"dlt": "Regraded"})
    assert summary(read(changes(subject("A", PLACED)))) == [("A", 1, 2, None, None)]


def test_removing_a_form_cascades():
    listing = read(changes(INSERTED, removal()))
    assert (summary(listing), listing.records[0].item_reasons) == (
        [("A", 1, 2, "blank", None)],
        {"dlt": "Wrong subject"},
    )


def test_a_removed_form_whose_outcome_came_in_an_earlier_file():
    assert summary(read(changes(removal()), dlt="TOX.DLT")) == [("A", None, None, "blank", None)]
    assert not read(changes(removal("LAB")), dlt="TOX.DLT").records
    assert [(each.kind, each.subject, each.holds) for each in read(changes(removal())).findings] == [
        ("incomplete", "A", True)
    ]


def test_a_removed_subject_is_left_out_until_it_is_entered_again():
    removed = subject("A", TransactionType="Remove")
    listing = read(changes(INSERTED, removed))
    assert (listing.records, listing.remarks) == ((), ("Removed in the EDC, and left out: A.",))
    again = subject("A", PLACED, TransactionType="Insert")
    assert summary(read(changes(INSERTED, removed, again))) == [("A", 1, 2, "blank", None)]


def test_a_second_insert_of_a_live_key_is_refused():
    assert "inserts the SubjectKey 'A' when it exists" in faults(changes(INSERTED, INSERTED))[()]


@pytest.mark.parametrize("file_type", ["Snapshot", "Transactional"])
def test_one_key_at_two_sites_is_refused_unless_it_is_a_uuid(file_type):
    def at_two_sites(**names):
        sites = (
            subject("001", element("SiteRef", LocationOID=site), PLACED, visit(item("dlt", "Y")), **names)
            for site in "XY"
        )
        return odm(clinical(*sites), file_type=file_type)

    assert "at the sites 'X' and 'Y'" in faults(at_two_sites())[()]
    assert len(read(at_two_sites(mdsol__SubjectKeyType="SubjectUUID", mdsol__SubjectName="A")).records) == 1


def test_a_dlt_item_or_event_that_is_never_met_is_reported():
    unmapped, elsewhere = visit(item("AE.DLT", "Y")), visit(item("dlt", "Y"), event="UNSCHEDULED")
    assert "Nothing could be read" in faults(changes(subject("A", unmapped)))[()]
    assert doubts(read(changes(subject("A", elsewhere)), event="CYCLE1")) == (
        "A may have had a DLT that is not stored, going by 'UNSCHEDULED'.",
    )
    listing = read(changes(subject("A", PLACED, unmapped)), evaluable="EV")
    assert "No subject has the DLT item 'dlt'" in listing.warnings[0]
    assert listing.columns == {"subject": "SubjectKey", "cohort": "cohort", "dose": "dose"}
    assert "no data for the event" in read(changes(INSERTED), event="C1").warnings[0]
    assert "has no events" in read(as_odm(ROWS, "redcap"), event="C1").warnings[0]


def test_items_about_evaluability():
    assert summary(read(snapshot(PLACED, visit(item("dlt", "N"), item("NOT_EVALUABLE", "Y"))))) == [
        ("A", 1, 2, "no", "no")
    ]
    assert list(faults(snapshot(PLACED, visit(item("dlt", "N"), item("TOX.EVALUABLE", "N"))))) == [
        ("items", "TOX.EVALUABLE")
    ]


def test_an_emptied_dose_is_reported():
    emptied = subject("A", visit(item("dose", ""), item("dlt", "N")))
    assert "dose of A was emptied" in read(changes(emptied)).warnings[0]


def test_repeats_merge_unless_they_conflict():
    assert read(snapshot(PLACED, visit(item("dlt", "Y")), visit(item("dlt", 1), repeat=2))).records[0].dlt == "yes"
    for second in ({}, {"event": "CYCLE2"}):
        raw = snapshot(PLACED, visit(item("dlt", "N")), visit(item("dlt", "Y"), **second))
        assert "'Y' conflicts with 'N'" in faults(raw)["subjects", "A", "dlt"]


def test_the_mapping_picks_the_event():
    raw = snapshot(PLACED, visit(item("dlt", "N")), visit(item("dlt", "Y"), event="CYCLE2"))
    assert summary(read(raw, event="CYCLE1")) == [("A", 1, 2, "no", None)]
    assert "no data for the event" in read(raw, event="CYCLE9").warnings[0]


def test_a_snapshot_needs_its_items_somewhere():
    assert list(faults(snapshot(PLACED))) == [("items", "dlt")]
    assert list(faults(as_odm(ROWS), backfill="BF")) == [("items", "BF")]
    assert list(faults(snapshot(visit(item("cohort", 1), item("dose", ""), item("dlt", "N"))))) == [
        ("subjects", "A", "dose")
    ]


def test_a_study_s_other_dates_and_flags_crowd_nothing_out(monkeypatch):
    monkeypatch.setattr("app.edc.odm.document.MAX_ODM_ENTRIES", 60)
    labs = (visit(item("LBDAT", "2026-03-02"), item("FASTING", "Y"), form="LB", repeat=n) for n in range(1, 30))
    listing = read(snapshot(PLACED, *labs, visit(item("dlt", "N"), item("Q9", "Fatal"))))
    assert [each.kind for each in listing.findings] == ["death"]


def test_labels():
    named = [subject(key, PLACED, mdsol__SubjectName="001") for key in "ab"]
    assert "listed twice" in faults(changes(*named))["subjects", "001", "SubjectKey"]
    unnamed = subject("f3a1", PLACED, mdsol__SubjectKeyType="SubjectUUID")
    assert "id is blank" in faults(changes(unnamed))["subjects", "f3a1", "SubjectKey"]
    assert read(changes(subject("x", PLACED, visit(item("RANDNO", "R1")))), subject="RANDNO").records[0].id == "R1"


def test_a_code_means_what_its_code_list_says():
    codes = (
        element("CodeListItem", element("Decode", element("TranslatedText", label)), CodedValue=code)
        for code, label in enumerate(["Not assessed", "No", "Yes"])
    )
    definitions = [
        element("ItemDef", element("CodeListRef", CodeListOID="NY"), OID="dlt"),
        element("CodeList", *codes, OID="NY"),
    ]
    raws = [snapshot(PLACED, visit(item("dlt", code)), definitions=definitions) for code in range(3)]
    assert "labelled 'Not assessed'" in faults(raws[0])["subjects", "A", "dlt"]
    assert [read(raw).records[0].dlt for raw in raws[1:]] == ["no", "yes"]


def test_the_unit_of_a_dose_must_be_the_ladders():
    def dosed(unit):
        dose = item("dose", 10, element("MeasurementUnitRef", MeasurementUnitOID=unit))
        return snapshot(visit(item("cohort", 1), dose, item("dlt", "N")))

    assert read(dosed("MU_MG")).records[0].dose_level == 2
    assert "ladder is in 'mg'" in faults(dosed("MU_UG"))["subjects", "A", "dose"]


@pytest.mark.parametrize(
    ("instances", "dlt", "warned"),
    [([(0, 2)], "no", 0), ([(0, 0)], "blank", 1), ([(0, 2), (1, 1)], "blank", 1), ([(1, 2), (1, 0)], "yes", 0)],
)
def test_redcap_outcomes_need_a_complete_form(instances, dlt, warned):
    forms = (redcap_form("tox", {"dlt___1": tick}, status, n) for n, (tick, status) in enumerate(instances, start=1))
    enrolment = redcap_form("enrolment", {"cohort": 1, "dose": 10}, 0)
    listing = read(odm(clinical(subject("A", enrolment, *forms, redcap__RecordIdField="record_id"))))
    assert (summary(listing), len(listing.warnings)) == ([("A", 1, 2, dlt, None)], warned)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: b'<!DOCTYPE ODM [<!ENTITY a "b">]><ODM>&a;</ODM>', "DTD"),
        (lambda: odm("<a>" * 100 + "</a>" * 100), "nested"),
        (lambda: odm(*(f"<a{number}/>" for number in range(MAX_XML_NAMES))), "different names"),
        (lambda: odm(element("a", b="c" * 2 * MAX_XML_TOKEN_CHARACTERS)), "tag or comment"),
        (lambda: as_odm(ROWS)[:-30], "cut off"),
        (lambda: as_odm(ROWS).replace(b"UTF-8", b"klingon"), "unknown encoding"),
        (lambda: as_odm(ROWS).decode().encode("cp1252"), "not valid 'utf-8'"),
        (lambda: odm(study()), "no ClinicalData"),
        (lambda: odm(file_type="Other"), "FileType"),
        (lambda: changes(subject("A", TransactionType="Delete")), "'Delete'"),
        (lambda: changes(subject("A", item("dlt", "N"))), "outside"),
    ],
)
def test_bad_files(build, cause):
    assert cause in faults(build())[()]


@pytest.mark.parametrize(
    ("second", "outcome"), [([], "blank"), ([item("dlt", "N")], "no"), ([item("dlt", "Y")], "yes")]
)
def test_an_event_of_a_log_that_lacks_its_dlt_item_is_not_judged_yet(second, outcome):
    events = (
        element("ItemGroupData", item("term", "Rash"), *flag, ItemGroupOID="AE", ItemGroupRepeatKey=key)
        for key, flag in enumerate(([item("dlt", "N")], second), 1)
    )
    log = element("StudyEventData", element("FormData", *events, FormOID="AE"), StudyEventOID="LOGS")
    assert summary(read(snapshot(PLACED, visit(item("evaluable", "Y")), log)))[0][3] == outcome
