"""Content that can be taken in a wrong way is read rightly, refused or doubted, and never passes in silence."""

import io
import zipfile

import pytest
from openpyxl.styles import Font

from app.core.doses import Dose
from app.core.faults import InvalidInput
from app.edc.mapping import FieldMapping
from app.edc.redcap.answers import read_records
from tests.edc.builders import clinical, element, item, odm, saved, study, subject, visit, workbook
from tests.edc.support import DOSES, doubts, faults, ladder, read, summary

HEAD = ("subject", "cohort", "dose", "dlt")
LABELLED = tuple(
    Dose(amount=amount, unit="mg", label=label) for amount, label in ((5, "DL-1"), (10, "DL1"), (20, "DL2"))
)


def with_column(name, *values, dlt="no"):
    return "\n".join(
        [f"subject,cohort,dose,dlt,{name}", *(f"S{n},1,10,{dlt},{value}" for n, value in enumerate(values))]
    )


def answers(listing):
    return [(each.dlt, each.evaluable) for each in listing.records]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("DLT per committee", ("no", "yes")),
        ("DLT description", ("", "Colitis")),
        ("Finished cycle 1", ("Y", "N")),
        ("In analysis set", ("N", "N")),
        ("POPFL", ("Y", "")),
        ("Status", ("On study", "Withdrew consent")),
        ("Actual dose", ("10", "20")),
    ],
)
def test_an_unread_column_that_could_matter_is_doubted_until_it_is_ignored(name, values):
    (doubt,) = {each.words for each in read(with_column(name, *values)).findings}
    assert name in doubt
    settled = read(with_column(name, *values), ignore=[name])
    assert (doubts(settled), [each.name for each in settled.unread]) == ((), [name])


@pytest.mark.parametrize(
    ("name", "values"),
    [("Sex", "FM"), ("Age", (61, 47)), ("Consented", "YY"), ("Unit", ("mg", "MG")), ("Unit", ("ICU", "4B"))],
)
def test_a_harmless_column_is_quiet(name, values):
    assert doubts(read(with_column(name, *values))) == ()


def test_evaluability_and_follow_up_under_other_names():
    assert answers(read(with_column("DLTEVLFL", "Y", "N"))) == [("no", "yes"), ("no", "no")]
    assert "S1 may not be evaluable" in doubts(read(with_column("DLTEVLFL", "Y", "")))[0]
    assert read(with_column("Follow-up time (days)", 6)).records[0].days == 6


@pytest.mark.parametrize(
    ("raw", "doses", "cause"),
    [
        ("subject,cohort,level,dlt\nA,1,3,no", ladder(0.3, 1, 2, 3), "could be 2 mg or 3 mg"),
        ("subject,cohort,level,dlt\nA,1,1,no", LABELLED, "labelled DL1"),
        (with_column("EXDOSU", "mg/m2"), DOSES, "the ladder is in 'mg'"),
        ("subject,cohort,dose,dlt\nA,1,3 MIU,no", ladder(3, unit="mIU"), "'MIU'"),
        (with_column("Note", "x", dlt="UNK"), DOSES, "mapping's blank"),
    ],
)
def test_two_readings_are_refused(raw, doses, cause):
    assert cause in " ".join(faults(raw, doses).values())


@pytest.mark.parametrize(
    ("cells", "doses", "mapping", "level"),
    [
        ("level,dlt\nA,1,DL1", LABELLED, {}, 2),
        ("level,dlt\nA,1,DL -1", LABELLED, {}, 1),
        ("level,dlt\nA,1,3", ladder(0.3, 1, 2, 3), {"dose_level": "level"}, 3),
        ("dose,dlt\nA,1,3 x 10^7 cells", ladder(1e7, 3e7, unit="cells"), {}, 2),
        ("dose,dlt\nA,1B,20 mg BID", DOSES, {"values": {"20 mg BID": 20, "1B": 1}}, 3),
        ("level,dlt\nA,2,2", DOSES, {"values": {"cohort": {"2": 1}, "dose_level": {"2": 4}}}, 4),
    ],
)
def test_labels_and_named_values(cells, doses, mapping, level):
    assert summary(read(f"subject,cohort,{cells},no", doses, **mapping)) == [("A", 1, level, "no", None)]


def test_words_for_missing_and_for_not_evaluable():
    raw = "subject,cohort,dose,dlt,follow_up_days\nA,1,10,.,999\nB,1,10,Not evaluable,\nC,1,10,NE,\nD,NA,NA,NA,NA"
    listing = read(raw, blank=[".", "NA", "999"], not_evaluable=["NE"])
    assert (answers(listing), listing.records[0].days) == ([("blank", None), ("blank", "no"), ("blank", "no")], None)
    stored = FieldMapping(no=["Unknown"])
    assert "under blank" in next(stored.guesses()).detail
    assert answers(read(with_column("Note", "x", dlt="Unknown"), no=["Unknown"])) == [("blank", None)]


def test_removed_rows_and_the_end_of_a_rave_listing():
    listing = read(with_column("RecordActive", 1, 0) + "\nEOF")
    assert ([each.id for each in listing.records], "S1" in listing.remarks[0]) == (["S0"], True)


def sheet(*rows, **others):
    book = workbook(Listing=[HEAD, *rows], **others)
    return book, book["Listing"]


def rewritten(raw, change):
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(raw)) as source, zipfile.ZipFile(out, "w") as target:
        for name in source.namelist():
            target.writestr(*change(name, source.read(name)))
    return out.getvalue()


def test_what_a_workbook_shows_but_does_not_hold():
    book, cells = sheet(("A", 1, 10, "No"), ("B", 1, 10, "=X1"), More=[("Dose", "DLT"), (20, "Yes")])
    cells["A2"].font = Font(strike=True)
    raw = rewritten(
        saved(book),
        lambda name, xml: (
            name,
            xml.replace(b"<v />", b"<v>0</v>").replace(b"<v></v>", b"<v>0</v>").replace(b"<v/>", b"<v>0</v>"),
        ),
    )
    found = " ".join(doubts(read(raw)))
    assert [cause in found for cause in ("'More'", "row 2", "formula gives 0 as the DLT of B")] == [True] * 3
    book, cells = sheet(("A", 1, 10, "No"))
    cells["C2"].number_format = '0" mg/kg"'
    assert "'mg/kg'" in faults(saved(book))["rows", 2, "dose"]


def test_merged_headings_and_cohorts_and_a_workbook_outside_its_usual_folder():
    book, cells = sheet((), ("A", 1, 10, "No"), ("B", None, 10, "Yes"))
    for reference in ("A1:A2", "B1:B2", "C1:C2", "D1:D2", "B3:B4"):
        cells.merge_cells(reference)
    moved = rewritten(saved(book), lambda name, xml: (name.removeprefix("xl/"), xml.replace(b"/xl/", b"/")))
    for raw in (saved(book), moved):
        assert summary(read(raw)) == [("A", 1, 2, "no", None), ("B", 1, 2, "yes", None)]


def treated(key, *more, **attributes):
    return subject(key, visit(item("cohort", 1), item("dose", 10), *more), **attributes)


def test_odm_that_marks_its_removals_or_holds_two_studies():
    listing = read(odm(clinical(treated("A", item("dlt", "N")), treated("B", item("dlt", "N"), mdsol__Deleted="Yes"))))
    assert [each.id for each in listing.records] == ["A"]
    removed = treated("A", item("dlt", "N", mdsol__Removed="Yes"))
    assert answers(read(odm(clinical(removed)))) == [("blank", None)]
    other = element("ClinicalData", treated("Z", item("dlt", "N")), StudyOID="TEST")
    assert "several studies" in doubts(read(odm(clinical(treated("A", item("dlt", "N"))), other)))[0]
    assert ("items", "I_TOX_EVAL") in faults(odm(clinical(treated("A", item("dlt", "N"), item("I_TOX_EVAL", "N")))))


def coded(oid, labels, **attributes):
    codes = (
        element("CodeListItem", element("Decode", element("TranslatedText", label)), CodedValue=code)
        for code, label in labels.items()
    )
    return element("CodeList", *codes, OID="L", **attributes), element(
        "ItemDef", element("CodeListRef", CodeListOID="L"), OID=oid
    )


@pytest.mark.parametrize("order", [1, -1])
def test_a_death_is_found_by_its_code_s_label_under_any_oid(order):
    definitions = coded("Q17", {"1": "Recovered", "5": "Fatal"})[::order]
    raw = odm(study(*definitions), clinical(*(treated(key, item("dlt", "N"), item("Q17", key)) for key in "15")))
    assert [(each.kind, each.subject) for each in read(raw).findings] == [("death", "5")]


def test_odm_codes_and_numbers():
    raw = odm(study(*coded("dlt", {"1": "No", "2": "Yes"})), clinical(treated("A", item("dlt", 1))))
    assert answers(read(raw)) == [("no", None)]
    ticks = coded("dlt___1", {"1": "Checked"}, redcap__CheckboxChoices="1, No DLT")[::-1]
    assert (
        "means 'No DLT'" in faults(odm(study(*ticks), clinical(treated("A", item("dlt___1", 1)))))["items", "dlt___1"]
    )
    typed = element("ItemDataDouble", "2.0D+1", ItemOID="dose")
    assert (
        read(odm(clinical(subject("A", visit(item("cohort", 1), typed, item("dlt", "N")))))).records[0].dose_level == 3
    )


def pulled(*rows, project=None, choices=None, **mapping):
    metadata = [{"field_name": name, "form_name": "tox"} for name in ("id", "cohort", "dose", "dlt")]
    metadata.append({"field_name": "organs", "form_name": "tox", "field_type": "checkbox"})
    for each in metadata:
        if each["field_name"] in (choices or {}):
            each |= dict(
                zip(("field_type", "select_choices_or_calculations"), choices[each["field_name"]], strict=True)
            )
    full = [{"id": "1", "cohort": "1", "dose": "10", "dlt": "0", "tox_complete": "2"} | row for row in rows]
    return read_records(full, metadata, FieldMapping(**mapping), DOSES, project)


def test_redcap_s_codes():
    assert answers(pulled({"dlt": "-99"}, project={"missing_data_codes": "-99, Not asked"})) == [("blank", None)]
    box = {"dlt": ("checkbox", "1, Yes")}
    assert answers(pulled({"dlt___1": "0", "dlt___nask": "1"}, choices=box)) == [("blank", None)]
    assert answers(pulled({"dlt": "9"}, choices={"dlt": ("radio", "1, Yes | 9, Not evaluable")})) == [("blank", "no")]
    with pytest.raises(InvalidInput, match="code for a word"):
        pulled({}, choices={"dose": ("radio", "10, Low")})


def test_redcap_s_events():
    rows = {"redcap_event_name": "c1", "dose": "20"}, {"redcap_event_name": "c2", "dlt": "1"}
    listing = pulled(*rows, event="c1")
    assert (summary(listing), "a DLT that is not stored, going by 'c2'" in doubts(listing)[0]) == (
        [("1", 1, 3, "no", None)],
        True,
    )
    assert answers(pulled(rows[0], rows[1] | {"dose": ""}, events=["c1", "c2"])) == [("yes", None)]


def test_an_odm_log_and_a_unit_that_is_spelt_out():
    def event(key, flag):
        group = element("ItemGroupData", item("dlt", flag), ItemGroupOID="AE", ItemGroupRepeatKey=key)
        return element("StudyEventData", element("FormData", group, FormOID="AE"), StudyEventOID="LOG")

    unit = element("MeasurementUnit", element("Symbol", element("TranslatedText", "mg")), OID="U", Name="Milligram")
    dose = element("ItemDef", element("MeasurementUnitRef", MeasurementUnitOID="U"), OID="dose")
    patient = subject("A", visit(item("cohort", 1), item("dose", 10)), event("1", "N"), event("2", "Y"))
    assert summary(read(odm(study(unit, dose), clinical(patient)))) == [("A", 1, 2, "yes", None)]


def test_a_worksheet_that_is_too_large_is_named():
    book, _ = sheet(("A", 1, 10, "No"), Lab=[("x",)])
    book["Lab"]["A60000"] = 1
    assert "'Lab'" in faults(saved(book))[()]
    assert len(read(saved(book), sheet="Listing").records) == 1
