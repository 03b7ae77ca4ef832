import io
import zipfile

import pytest

from app.edc.sources import MAX_IMPORT_BYTES
from tests.edc.builders import DIALECTS, as_csv, as_odm, as_xlsx
from tests.edc.support import EXPECTED, ROWS, faults, read, summary

FORMATS = [("csv", as_csv), ("xlsx", as_xlsx), *(("odm", lambda rows, d=d: as_odm(rows, d)) for d in DIALECTS)]
every_format = pytest.mark.parametrize(("name", "build"), FORMATS, ids=["csv", "xlsx", *DIALECTS])


@every_format
def test_every_format_gives_the_same_subjects(name, build):
    listing = read(build(ROWS))
    assert (listing.format, summary(listing), listing.warnings) == (name, EXPECTED, ())
    assert all(record.dose_by_amount for record in listing.records)


@every_format
def test_a_screen_failure_is_skipped_with_a_warning(name, build):
    listing = read(build([*ROWS, {"subject": "SF1"}]))
    assert summary(listing) == EXPECTED
    assert listing.remarks == ("Skipped for having no cohort, dose or outcome: SF1.",)


@every_format
def test_a_trial_with_no_outcome_yet_is_pending(name, build):
    assert summary(read(build(ROWS[3:]))) == EXPECTED[3:]


@every_format
def test_more_subjects_than_a_trial_holds_are_refused(name, build):
    rows = [{**ROWS[0], "subject": f"S{number}"} for number in range(1001)]
    assert "at most 1000" in faults(build(rows))[()]


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \r\n", "empty"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "xls"),
        (b"%PDF-1.7", "PDF"),
        (b'[{"subject": "1"}]', "JSON"),
        (b'{"error": "no"}', "JSON"),
        (b"<!DOCTYPE html><html></html>", "HTML"),
        (b"<?xml version='1.0'?><records/>", "not ODM 1.3"),
        (b'<ODM xmlns="http://www.cdisc.org/ns/odm/v2.0"/>', "not ODM 1.3"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary"),
        (b"PK\x03\x04 and no more", "damaged"),
        (b"Dear colleague,\nsee attached.\n", "No header"),
    ],
)
def test_other_files_are_refused_with_their_cause(raw, cause):
    assert cause in faults(raw)[()]


def test_a_zip_that_is_no_workbook_is_refused():
    output = io.BytesIO()
    with zipfile.ZipFile(output, "w") as archive:
        archive.writestr("listing.csv", as_csv(ROWS))
    assert "not an xlsx workbook" in faults(output.getvalue())[()]


def test_an_oversized_file_is_refused():
    assert "larger than 50 MB" in faults(bytes(MAX_IMPORT_BYTES + 1))[()]
