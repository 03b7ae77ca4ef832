import pytest

from tests.edc.support import faults, read


def listing(heading, value="Y"):
    return f"subject,cohort,dose,dlt,{heading}\nA,1,10,no,{value}\n"


@pytest.mark.parametrize(
    "heading", ["DLT evaluable (Y/N)", "Evaluable for DLT (Y/N)", "Evaluability", "DLT-evaluable?"]
)
def test_clear_headings_are_read_and_reported(heading):
    found = read(listing(heading, "N"))
    assert (found.records[0].evaluable, found.columns["evaluable"]) == ("no", heading)


@pytest.mark.parametrize(
    "heading", ["Not evaluable", "Non-evaluable for DLT (Y/N)", "Inevaluable", "DLT (not evaluable)"]
)
def test_a_negative_heading_turns_yes_and_no_round(heading):
    for mapping in ({}, {"evaluable": heading}):
        answers = [
            read(listing(heading, value), **mapping).records[0].evaluable for value in ("Y", "0", "Not evaluable", "")
        ]
        assert answers == ["no", "yes", "no", "blank"]
    assert "unclear" in faults(listing(heading, "NE"), no=("NE",))["rows", 2, heading]


@pytest.mark.parametrize(
    ("heading", "answer"),
    [
        ("In evaluable set", "yes"),
        ("Evaluable (0 = not evaluable)", "yes"),
        ("EVAL.NOTEVAL", "no"),
        ("tox_unevaluable", "no"),
    ],
)
def test_what_yes_means_under_a_mapped_heading(heading, answer):
    assert read(listing(heading), evaluable=heading).records[0].evaluable == answer


@pytest.mark.parametrize(
    "heading", ["Evaluable / not evaluable", "Excluded from evaluable set", "Not deemed evaluable"]
)
def test_a_heading_that_reads_both_ways_is_refused(heading):
    assert "could mean either" in faults(listing(heading), evaluable=heading)["rows", 1, heading]


@pytest.mark.parametrize("heading", ["Evaluable for response", "Reason not evaluable", "DLTEVAL", "Back-fill cohort"])
def test_an_unclear_heading_is_refused_until_the_mapping_settles_it(heading):
    assert "not understood" in faults(listing(heading))["rows", 1, heading]
    assert list(read(listing(heading), ignore=(heading,)).columns) == ["subject", "cohort", "dose", "dlt"]


def test_an_evaluation_is_another_matter():
    assert read(listing("Evaluation date")).records[0].evaluable is None
