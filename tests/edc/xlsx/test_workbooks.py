import datetime
import io
import re
import zipfile

import pytest

from app.edc.limits import MAX_INFLATED_BYTES
from tests.edc.builders import as_table, as_xlsx, saved, workbook
from tests.edc.support import EXPECTED, ROWS, faults, ladder, read, summary

TABLE = as_table(ROWS)
SHEET = "xl/worksheets/sheet1.xml"


def with_cell(reference, value, number_format="General"):
    book = workbook(Listing=TABLE)
    book["Listing"][reference] = value
    book["Listing"][reference].number_format = number_format
    return saved(book)


def rewritten(raw, part, change):
    output = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(raw)) as source, zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED) as target:
        for name in source.namelist():
            target.writestr(name, change(source.read(name)) if name == part else source.read(name))
    return output.getvalue()


def test_a_title_a_margin_and_a_cover_sheet():
    book = workbook(Cover=[["Study 12"]], Listing=[["DLT listing"], [], *(["", *row] for row in TABLE)])
    book["Listing"].merge_cells("A1:F1")
    listing = read(saved(book))
    assert (summary(listing), listing.records[0].place) == (EXPECTED, "row 4")


@pytest.mark.parametrize(
    "cell", [("A2", 7, "000"), ("D2", False), ("D4", True), ("D2", 0), ("C4", 10, '0.0 "mg"'), ("C4", 10 + 2e-15)]
)
def test_typed_cells(cell):
    assert summary(read(with_cell(*cell))) == EXPECTED


def test_a_number_cell_is_never_ambiguous():
    assert read(as_xlsx([{**ROWS[0], "dose": 1.125}]), ladder(1.125, 1125)).records[0].dose_level == 1


def test_a_formula_gives_its_saved_result():
    raw = rewritten(with_cell("D4", "=1"), SHEET, lambda xml: re.sub(rb"<v ?/>|<v></v>", b"<v>1</v>", xml))
    assert summary(read(raw)) == EXPECTED


@pytest.mark.parametrize(
    ("reference", "column", "value", "cause"),
    [
        ("D2", "dlt", "#N/A", "formula error '#N/A'"),
        ("D2", "dlt", "=1-1", "without its result"),
        ("A2", "subject", datetime.date(2025, 1, 2), "a date"),
        ("B2", "cohort", datetime.timedelta(days=1), "a date"),
    ],
)
def test_cells_with_no_usable_value(reference, column, value, cause):
    book = workbook(Listing=TABLE)
    book["Listing"][reference] = value
    assert cause in faults(saved(book))["rows", 2, column]


def test_an_error_in_a_column_that_is_not_read_does_no_harm():
    assert summary(read(with_cell("G2", "#DIV/0!"))) == EXPECTED


def test_a_merged_outcome_is_not_a_blank():
    book = workbook(Listing=TABLE)
    book["Listing"].merge_cells("D4:D5")
    assert "merged" in faults(saved(book))["rows", 5, "dlt"]


def test_one_of_several_listings_must_be_named_or_alone_visible():
    book = workbook(Old=TABLE[:2], New=TABLE)
    assert "'Old' and 'New'" in faults(saved(book))[()]
    assert "no worksheet 'Other'" in faults(saved(book), sheet="Other")[()]
    assert summary(read(saved(book), sheet="new")) == EXPECTED
    book.active, book["Old"].sheet_state = 1, "hidden"
    assert summary(read(saved(book))) == EXPECTED


@pytest.mark.parametrize("reference", ["XFD1048576", "A1000000", "XFD400"])
def test_a_far_cell_is_refused(reference):
    assert "too large" in faults(with_cell(reference, 1))[()]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda xml: xml + b" " * MAX_INFLATED_BYTES, "inflates"),
        (lambda xml: b'<!DOCTYPE a [<!ENTITY b "c">]>' + xml, "DTD"),
        (lambda xml: xml[:-40], "cut off"),
        (lambda xml: xml.replace(b'r="B2"', b'r="?"'), "damaged"),
    ],
)
def test_a_bad_part_is_refused(change, cause):
    assert cause in faults(rewritten(as_xlsx(ROWS), SHEET, change))[()]


def test_shared_strings_as_excel_writes_them():
    names = "".join(f"<si><t>{name}</t></si>" for name in ("subject", "cohort", "dose", "dlt"))
    rich = "<si><r><t>00</t></r><r><t>7</t></r><rPh><t>nana</t></rPh></si><si><t>yes_x000D_</t></si>"
    header = "".join(f'<c t="s"><v>{index}</v></c>' for index in range(4))
    row = '<c t="s"><v>4</v></c><c><v>1</v></c><c><v>10</v></c><c t="s"><v>5</v></c>'
    parts = {
        "xl/workbook.xml": '<workbook xmlns:r="r"><sheets><sheet name="A" r:id="1"/></sheets></workbook>',
        "xl/_rels/workbook.xml.rels": (
            '<Relationships><Relationship Id="1" Type="r/worksheet" Target="worksheets/sheet1.xml"/>'
            '<Relationship Id="2" Type="r/sharedStrings" Target="sharedStrings.xml"/></Relationships>'
        ),
        "xl/sharedStrings.xml": f"<sst>{names}{rich}</sst>",
        SHEET: f"<worksheet><sheetData><row>{header}</row><row>{row}</row></sheetData></worksheet>",
    }
    output = io.BytesIO()
    with zipfile.ZipFile(output, "w") as archive:
        for name, xml in parts.items():
            archive.writestr(name, xml)
    assert summary(read(output.getvalue())) == [("007", 1, 2, "yes", None)]
