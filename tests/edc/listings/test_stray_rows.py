import pytest

from tests.edc.builders import COLUMNS, saved, workbook
from tests.edc.support import faults, read

HEADER = "subject,cohort,dose,dlt"


@pytest.mark.parametrize("row", ["Z,1,10,yes", "Z,1,10,", "Z,1,15,yes", "Z,,,yes", "Z,1,10"])
def test_data_above_the_header_is_refused(row):
    assert "above the header" in faults(f"Title\n{row}\n{HEADER}\nA,1,10,no\n")["rows", 2]


@pytest.mark.parametrize("title", ["Cohort 1,10 mg", "Version,2", "Who,Group,Amount,DLT"])
def test_a_title_is_not_data(title):
    assert len(read(f"{title}\n{HEADER}\nA,1,10,no\n").records) == 1


@pytest.mark.parametrize(
    ("text", "row"),
    [
        (f'{HEADER},note\nA,1,10,no,"rash\nB,1,10,yes,lesion 2"\n', 2),
        (f'{HEADER},note\rA,,,,"failed\rB,1,10,yes,lesion 2"\r', 2),
        (f'{HEADER},"note\nB,1,10,yes,lesion 2"\nC,1,10,no,\n', 1),
        ('subject;note;cohort;dose;dlt\nA;"rash;1;10;yes\nB;lesion 2";1;10;no\n', 2),
        ('subject,note,cohort,dose,dlt\nA,"rash, itchy,1,10,yes\nB,lesion 2",,,\n', 2),
    ],
)
def test_two_stray_quotes_cannot_swallow_a_row(text, row):
    assert "stray quotation marks" in faults(text)["rows", row]


@pytest.mark.parametrize(
    "text",
    [
        f'{HEADER},note\nA,1,10,no,"Seen on day 8\nrash, nausea, fever, cough, fatigue"\n',
        'subject,note,cohort,dose,dlt\nA,"Seen on day 8\nrash, nausea",1,10,no\n',
    ],
)
def test_a_note_may_have_several_lines(text):
    assert [record.id for record in read(text).records] == ["A"]


def test_a_workbook_is_checked_too():
    table = [["Z", 1, 10, "yes"], [*COLUMNS, "note"], ["A", 1, 10, "no", "", "rash\nB,1,10,yes,,lesion"]]
    assert list(faults(saved(workbook(Listing=table)))) == [("rows", 1), ("rows", 3)]
