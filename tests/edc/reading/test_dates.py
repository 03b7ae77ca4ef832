import pytest

from tests.edc.builders import saved, workbook
from tests.edc.support import faults, read


def listing(*dates, separator=","):
    rows = [
        ("subject", "dose", "dlt", "dosed_on"),
        *((f"S{n}", "10", "no", f'"{date}"') for n, date in enumerate(dates)),
    ]
    return "\n".join(map(separator.join, rows))


def dates_in(raw, **mapping):
    return [record.details["dosed_on"].isoformat() for record in read(raw, **mapping).records]


@pytest.mark.parametrize(
    "text",
    [
        "2026-03-04",
        "2026/3/4",
        "2026-03-04T23:30:00Z",
        "2026-03-04 09:05",
        "20260304",
        "04MAR2026",
        "4-Mar-26",
        "4 March 2026",
        "Mar 4, 2026",
        "04MAR2026:10:30:00",
    ],
)
def test_spellings_with_one_reading(text):
    assert dates_in(listing(text)) == ["2026-03-04"]


@pytest.mark.parametrize(("encoding", "separator"), [("utf-8-sig", ";"), ("utf-16", "\t"), ("cp1252", "|")])
def test_the_order_is_settled_by_the_column_or_the_mapping(encoding, separator):
    def made(*dates):
        return listing(*dates, separator=separator).encode(encoding)

    assert dates_in(made("03/04/2026", "25/04/2026"))[0] == "2026-04-03"
    assert dates_in(made("03/04/2026", "04/25/2026"))[0] == "2026-03-04"
    assert dates_in(made("03.04.26"), date_format="DD.MM.YY") == ["2026-04-03"]


@pytest.mark.parametrize(
    ("dates", "cause"),
    [
        (["03/04/2026"], "date_format"),
        (["13/04/2026", "04/13/2026"], "date_format"),
        (["2026-02-30"], "no date"),
        (["2026-03"], "whole date"),
        (["46085"], "whole date"),
    ],
)
def test_no_date_is_guessed(dates, cause):
    assert cause in faults(listing(*dates))["rows", 2, "dosed_on"]


def test_a_file_that_never_needed_its_dates_still_imports():
    found = read("subject,cohort,dose,dlt,First dose date\nA,1,10,no,03/04/2026")
    assert (found.records[0].details, "was not read" in found.warnings[0]) == ({}, True)


@pytest.mark.parametrize("epoch", [(1899, 12, 30), (1904, 1, 1)])
def test_a_workbook_s_own_dates(epoch):
    from datetime import date, datetime

    book = workbook(Listing=[("subject", "dose", "dlt", "dosed_on"), ("A", 10, "no", date(2026, 3, 4))])
    book.epoch = datetime.combine(date(*epoch), datetime.min.time())
    assert dates_in(saved(book)) == ["2026-03-04"]
