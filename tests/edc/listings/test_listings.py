import pytest

from app.core.faults import InvalidInput, parse
from app.edc.limits import MAX_FAULTS, MAX_ROW_CHARACTERS, MAX_ROWS, MAX_SUBJECTS
from app.edc.mapping import FieldMapping
from tests.edc.builders import as_csv
from tests.edc.support import EXPECTED, ROWS, faults, ladder, read, summary

HEADER = "subject,cohort,dose,dlt\n"
CLEAN = as_csv(ROWS).decode()


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_separators(encoding, separator):
    listing = read(as_csv(ROWS, separator, encoding))
    assert summary(listing) == EXPECTED
    assert ["Windows-1252" in warning for warning in listing.warnings] == [True] * (encoding == "cp1252")


@pytest.mark.parametrize(
    "text",
    [
        "Study 12; DLT listing, by subject\n\n" + CLEAN,
        '"Study 12" listing\n' + CLEAN,
        "sep=,\n" + CLEAN,
        CLEAN.replace("\r\n", "\n\n,,,,\n"),
        CLEAN.replace("\r\n", "\r"),
        CLEAN.replace("\r\n", ",,\n"),
        CLEAN.replace(",", " ,\u00a0"),
        CLEAN.replace(",", ";").replace("2.5", "2,5"),
        CLEAN.replace("2.5", '"2,50 MG"'),
        CLEAN.replace("yes", "YES").replace("dlt", "DLT (Y/N)").replace("subject", "Subject ID"),
        CLEAN.replace("subject", "USUBJID").replace("dose", "Dose (mg)"),
        CLEAN.replace("subject", "record_id").replace("dose", "dose_mg"),
        CLEAN.replace("2.5", "\uff12\uff0e\uff15"),
        CLEAN.replace("007", '="007"'),
        CLEAN.replace("S3", '"S3" '),
    ],
)
def test_a_file_as_people_save_it(text):
    assert summary(read(text)) == EXPECTED


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ("yes", ["1", "1.0", "Y", "Yes", "TRUE", "Checked", "DLT"]),
        ("no", ["0", "n", "No", "FALSE", "Unchecked", "No DLT"]),
        ("blank", ["", " ", "Pending"]),
    ],
)
def test_words(answer, words):
    text = HEADER + "".join(f"S{index},1,10,{word}\n" for index, word in enumerate(words))
    assert [record.dlt for record in read(text).records] == [answer] * len(words)


def test_optional_columns_and_those_left_out():
    (record,) = read("subject,cohort,level,dlt,Follow-up (days),backfill,reason\nA,Cohort 2,DL3,,14.5,Y,Typo\n").records
    assert (record.cohort, record.dose_level, record.follow_up_days, record.backfill) == (2, 3, 14.5, True)
    assert (record.place, record.dose_by_amount, record.evaluable, record.reason) == ("row 2", False, None, None)


def test_a_mapping_names_columns_and_words():
    text = "Nr,subject,Gruppe,Dosis (geplant),Tox,Grund\nA,x,1,10,2,Typo\n"
    listing = read(text, subject="nr", cohort="Gruppe", dose="Dosis (geplant)", dlt="TOX", reason="Grund", no=("2",))
    assert (summary(listing), listing.records[0].reason) == ([("A", 1, 2, "no", None)], "Typo")


def test_every_bad_value_is_named_with_its_row_and_column():
    found = faults("Title\n" + HEADER + "A,0,15,maybe\n\nB,1,10 mg/kg,NA\n,1,10,no\nC,,,no\n" + "D" * 65 + ",1,10,no\n")
    assert {path[1:] for path in found} == {
        *((3, "cohort"), (3, "dose"), (3, "dlt"), (5, "dose"), (5, "dlt")),
        *((6, "subject"), (7, "cohort"), (7, "dose"), (8, "subject")),
    }
    assert found["rows", 3, "dlt"].startswith("Row 3, column 'dlt': 'maybe' is neither yes nor no.")


@pytest.mark.parametrize(
    ("text", "path", "cause"),
    [
        (HEADER + "a,1,10,no\nA,1,10,no\n", (3, "subject"), "listed twice"),
        (HEADER + "#REF!,1,10,no\n", (2, "subject"), "formula error"),
        (HEADER + "A,1,10\n", (2,), "has 3 cells"),
        (HEADER + "A,1,10,0,\n", (2,), "has 5 cells"),
        (HEADER + 'A,1,10,"no\nB,1,10,yes\n', (2,), "quotation mark"),
        (HEADER + "A,1,-10,no\n", (2, "dose"), "not a number"),
        (HEADER + "A,1,1e999,no\n", (2, "dose"), "not on the ladder"),
        (HEADER + "A,1.5,10,no\n", (2, "cohort"), "from 1 to 1000"),
        ("subject,cohort,level,dlt\nA,1,5,no\n", (2, "level"), "from 1 to 4"),
        ("subject,cohort,level,dose,dlt\nA,1,1,10,no\n", (2, "dose"), "is level 2"),
        ("subject,cohort,Dose (mg/m2),dlt\nA,1,10,no\n", (2, "Dose (mg/m2)"), "ladder is in 'mg'"),
        ("subject,cohort,dose,dlt,evaluable\nA,1,10,yes,no\n", (2, "evaluable"), "had a DLT"),
        ("subject,cohort,dose,dlt,fu_days\nA,1,10,,4 weeks\n", (2, "fu_days"), "not in days"),
        ("subject,cohort,dose,dlt,fu_days\nA,1,10,,1.000\n", (2, "fu_days"), "could be 1 or 1000"),
        ("subject,cohort,dose\nA,1,10\n", (1, "dlt"), "no column for dlt"),
        ("SUBJID,USUBJID,cohort,dose,dlt\n", (1, "SUBJID"), "could each be subject"),
    ],
)
def test_faults(text, path, cause):
    found = faults(text)
    assert list(found) == [("rows", *path)]
    assert cause in found[("rows", *path)]


@pytest.mark.parametrize("subject", ["Пациент".encode("cp1251"), "患者".encode("gbk"), "Zoé".encode() + b"-\xe9"])
def test_an_id_in_another_code_page_is_refused(subject):
    assert "in row 2 is in an unknown or mixed encoding" in faults(HEADER.encode() + subject + b",1,10,no\n")[()]


def test_a_stray_quote_cannot_swallow_rows():
    text = 'subject,cohort,dose,dlt,note\nA,1,10,no,"sic\nB,1,10,yes,\nC,1,10,no,"well" now\n'
    assert "quotation mark" in faults(text)["rows", 2]


def test_a_mapped_column_must_be_there():
    assert list(faults(CLEAN, backfill="Extra")) == [("rows", 1, "Extra")]


def test_a_file_that_may_be_cut_off_before_its_last_dlt_says_so():
    assert "Check that it is whole" in read(HEADER + "A,1,10,").warnings[0]


@pytest.mark.parametrize("amount", ["1,000", "1.000"])
def test_an_ambiguous_amount_is_read_only_if_one_reading_is_on_the_ladder(amount):
    text = f'{HEADER}A,1,"{amount}",no\n'
    assert "could be 1 or 1000" in faults(text, ladder(1, 1000))["rows", 2, "dose"]
    assert read(text, ladder(1, 10)).records[0].dose_level == 1
    assert read(text, ladder(10, 1000)).records[0].dose_level == 2


@pytest.mark.parametrize(
    ("amount", "unit"),
    [("1 500 mcg", "µg"), ("1.500,0mg/m²", "mg/m2"), ("1,500.00", "mg"), ("1.5E+03", "mg"), ("1500 10^6 T", "10^6 T")],
)
def test_spellings_of_an_amount(amount, unit):
    assert read(f'{HEADER}A,1,"{amount}",no\n', ladder(1.5, 1500, unit=unit)).records[0].dose_level == 2


def test_sizes_are_bounded():
    assert "longer than" in faults(HEADER + "A" + "," * MAX_ROW_CHARACTERS)["rows", 2]
    assert "subjects" in faults(HEADER + "A,,,\n" * (MAX_SUBJECTS + 1))[()]
    assert "rows" in faults("note," + HEADER + "x,,,,\n" * (MAX_ROWS + 1))[()]
    assert "Reading stopped" in faults(HEADER + "A\n" * MAX_FAULTS)[()]


@pytest.mark.parametrize(
    ("mapping", "path"),
    [
        ({"dlt": "Tox", "evaluable": "TOX"}, ("evaluable",)),
        ({"yes": ["A"], "no": ["a"]}, ("no", 0)),
        ({"no": ["2", "1"]}, ("no", 1)),
        ({"no": ["pending"]}, ("no", 0)),
    ],
)
def test_a_mapping_cannot_contradict_itself(mapping, path):
    with pytest.raises(InvalidInput) as caught:
        parse(FieldMapping, mapping)
    assert [fault.path for fault in caught.value.faults] == [path]
