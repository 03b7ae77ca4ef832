"""Codes for missing values, marks beside a log's events, and levels that look like labels."""

import pytest

from app.core.doses import Dose
from app.edc.mapping import FieldMapping
from app.edc.sources import File, read_files
from app.edc.survey import survey
from tests.edc.builders import clinical, item, odm, saved, subject, visit, workbook
from tests.edc.support import DOSES, doubts, faults, read

LOG = "subject,cohort,dose,AETERM,AETOXGR,dlt"
CODES = {"blank": ["UNK", "NA"], "blank_is_no": True}
LABELLED = [Dose(amount=5 * 2**n, unit="mg", label=f"DL{label}") for n, label in enumerate((-1, 1, 2, 3, 4))]


def in_odm(*flags):
    visits = (visit(item("cohort", 1), item("dose", 10), flag, repeat=n) for n, flag in enumerate(flags, 1))
    return odm(clinical(subject("a", *visits)))


@pytest.mark.parametrize(
    "source",
    [
        "subject,cohort,dose,dlt\na,1,10,UNK",
        "subject,cohort,dose,dlt\na,1,10,NA",
        f"{LOG}\na,1,10,Rash,1,N\na,1,10,ALT,4,UNK",
        f"{LOG}\na,1,10,Rash,1,N\na,1,10,ALT,4,Pending",
        saved(workbook(Log=[LOG.split(","), ("a", 1, 10, "ALT", 4, "UNK")])),
        in_odm(item("dlt", "UNK")),
        in_odm(item("dlt", "N"), item("dlt", "UNK")),
        in_odm(item("dlt", "NASK", IsNull="Yes")),
        "record_id,cohort,dose,dlt,tox_complete\na,1,10,UNK,2",
        "record_id,cohort,dose,dlt___1,dlt___unk,tox_complete\na,1,10,0,1,2",
    ],
    ids=range(10),
)
def test_a_missing_value_is_never_a_no(source):
    name = "dlt___1" if "dlt___1" in str(source) else None
    assert [record.dlt for record in read(source, dlt=name, **CODES).records] == ["blank"]


def test_a_missing_value_hides_no_dlt_and_leaves_evaluability_open():
    assert read(f"{LOG}\na,1,10,Rash,3,Y\na,1,10,ALT,4,UNK", **CODES).records[0].dlt == "yes"
    listing = read("subject,cohort,dose,dlt,evaluable\na,1,10,N,UNK\nb,1,10,N,NA", **CODES)
    assert [record.evaluable for record in listing.records] == ["pending", "blank"]


def log_with(column, usual, odd, event="Rash,1,N"):
    return f"{LOG},{column}\na,1,10,Rash,1,N,{usual}\nc,1,10,Fall,1,N,{usual}\nc,1,10,{event},{odd}"


@pytest.mark.parametrize(
    "case",
    [
        *(("Status", "Active", word) for word in ("Deleted", "Withdrew", "Died", "Not dosed", "Entered in error")),
        ("Deleted", "N", "Y"),
        ("IsDeleted", "", "1"),
        ("Active", "Y", "N"),
        ("AESDTH", "N", "Y"),
        ("AEOUT", "RECOVERED", "FATAL"),
        ("Status", "Active", "Deleted", "Sepsis,4,Y"),
        ("Status", "Active", "Withdrew", ",,"),
    ],
)
def test_a_mark_in_a_log_is_doubted_and_removes_nobody(case):
    listing = read(log_with(*case))
    assert (len(listing.records), len(doubts(listing)), repr(case[0]) in doubts(listing)[0]) == (2, 1, True)
    is_a_death = listing.findings[0].kind == "death"
    assert read(log_with(*case), ignore=[case[0]]).findings == listing.findings * is_a_death


@pytest.mark.parametrize(
    "case",
    [
        ("Outcome", "Resolved", "Ongoing"),
        ("Ongoing", "N", "Y"),
        ("AESER", "N", "Y"),
        ("AEACN", "NONE", "DRUG WITHDRAWN", "Sepsis,4,Y"),
        ("AEOUT", "RECOVERED", "FATAL", "Sepsis,5,Y"),
        ("AEOUT", "RECOVERED", "FATAL", "Sepsis,4,Y"),
    ],
)
def test_what_only_describes_an_event_is_no_doubt(case):
    assert doubts(read(log_with(*case))) == ()


@pytest.mark.parametrize(
    "texts",
    [
        ["subject,cohort,dose\nc,1,10", "subject,AETERM,dlt,Status\nc,Rash,N,Deleted"],
        ["subject,cohort,dose,dlt,Status\nc,1,10,,Withdrew"],
        ["record_id,redcap_event_name,cohort,dose,Status,dlt,tox_complete\nc,one,1,10,Withdrew,,\nc,two,,,,0,2"],
    ],
)
def test_a_mark_is_doubted_in_other_layouts(texts):
    files = [File(str(n), text.encode()) for n, text in enumerate(texts)]
    assert "'Status'" in doubts(read_files(files, FieldMapping(blank_is_no=True), DOSES))[0]


@pytest.mark.parametrize("mapping", [{}, {"dose_level": "level"}])
@pytest.mark.parametrize("level", ["DL5", "dl 5", "Level 5"])
def test_a_label_that_the_ladder_lacks_is_not_a_place_on_it(level, mapping):
    found = faults(f"subject,cohort,level,dlt\na,1,{level},N", LABELLED, **mapping)
    assert "none of the ladder's labels" in found["rows", 2, "level"]


def test_a_level_is_still_read_where_it_is_clear():
    listing = "subject,cohort,level,dlt\na,1,{},N"
    assert read(listing.format("DL4"), LABELLED).records[0].dose_level == 5
    assert read(listing.format("DL4"), DOSES).records[0].dose_level == 4
    assert doubts(read(listing.format("DL5"), LABELLED, values={"DL5": 5})) == ()
    assert "counted from the lowest" in doubts(read(listing.format("5"), LABELLED, dose_level="level"))[0]


def test_a_column_of_the_ladder_s_labels_is_suggested_as_the_dose():
    columns = survey([File("", b"Pt,Dose Cohort,Group\na,DL1,1\nb,DL2,2\nc,NA,2")], FieldMapping(), LABELLED)
    assert [column.field for column in columns] == ["subject", "dose_level", "cohort"]


@pytest.mark.parametrize(("partner", "fields"), [(200, [None, "dose"]), (20, [None, None])])
def test_a_dose_is_suggested_only_where_one_column_fits_the_ladder(partner, fields):
    columns = survey([File("", f"Pt,ABC dose,XYZ dose\na,{partner},10".encode())], FieldMapping(), DOSES)
    assert [column.field for column in columns[1:]] == fields


def test_a_subject_listed_twice_may_be_a_log():
    found = faults("subject,cohort,dose,dlt\na,1,10,N\na,1,10,Y")
    assert "One row for each: Adverse event" in found["rows", 3, "subject"]
