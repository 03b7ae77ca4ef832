import pytest

from app.core.cohorts import Cohort, parse_outcomes
from app.core.decision import recommend
from app.core.faults import parse
from tests.core.support import faults, protocol

SUBJECT = {"id": "a-1", "outcome": "dlt"}
COUNTS = {"patients": 3, "dlts": 0}


@pytest.mark.parametrize(
    ("fields", "pointer", "cause"),
    [
        ({"patients": 3, "dlts": 4}, "/dlts", "More DLTs (4) than patients (3)"),
        ({"patients": 3}, "/dlts", "required"),
        ({**COUNTS, "dose_level": 0}, "/dose_level", "1"),
        ({**COUNTS, "patients": 0}, "/patients", "1"),
        ({**COUNTS, "patients": 2.5}, "/patients", "whole number, not 2.5"),
        ({**COUNTS, "patients": "3"}, "/patients", "not the text '3'"),
        ({**COUNTS, "dlts": True}, "/dlts", "not the boolean true"),
        ({**COUNTS, "dlts": float("nan")}, "/dlts", "NaN"),
        ({**COUNTS, "backfill": 1}, "/backfill", "true or false"),
        ({**COUNTS, "dlt": 1}, "/dlt", "Unknown field"),
        ({**COUNTS, "subjects": [SUBJECT]}, "/subjects", "not both"),
        ({"subjects": []}, "/subjects", "At least one"),
        ({"subjects": [SUBJECT, {**SUBJECT, "id": " A-1"}]}, "/subjects/1/id", "listed twice"),
        ({"subjects": [{**SUBJECT, "id": "a\0"}]}, "/subjects/0/id", "control character"),
        ({"subjects": [{**SUBJECT, "outcome": "DLT"}]}, "/subjects/0/outcome", "'no_dlt'"),
        ({"subjects": [{**SUBJECT, "follow_up_days": -1}]}, "/subjects/0/follow_up_days", "0"),
    ],
)
def test_refuses(fields, pointer, cause):
    found = faults(parse, Cohort, {"dose_level": 1, **fields})
    assert list(found) == [pointer]
    assert cause in found[pointer]


def test_a_whole_number_may_have_a_decimal_point():
    assert parse(Cohort, {"dose_level": 1.0, "patients": 3.0, "dlts": 0.0}) == Cohort(dose_level=1, **COUNTS)


def test_faults_across_cohorts_come_at_once():
    cohorts = [
        Cohort(dose_level=1, subjects=[SUBJECT]),
        Cohort(dose_level=6, subjects=[{**SUBJECT, "id": "A-1"}]),
        Cohort(dose_level=1, patients=999, dlts=0),
    ]
    assert faults(recommend, protocol(), cohorts) == {
        "/1/dose_level": "Level 6 is not on the ladder, which runs from 1 to 5.",
        "/1/subjects/0/id": "Subject A-1 is already in cohort 1.",
        "/2/patients": "A trial holds at most 1000 patients.",
    }


def test_a_trial_holds_exactly_its_limit():
    assert recommend(protocol(), [Cohort(dose_level=1, patients=1000, dlts=0)]).mtd == 1


def test_reads_an_outcome_string():
    assert [(c.dose_level, c.patients, c.dlts) for c in parse_outcomes(" 1NNN\n12ntt ")] == [(1, 3, 0), (12, 3, 2)]


@pytest.mark.parametrize("word", ["NNN", "2", "2NXN", "0NNN", "31N", "-1N", "2NN3NN", "1" + "N" * 1001])
def test_a_bad_outcome_string_names_the_cohort(word):
    assert faults(parse_outcomes, f"1NNN {word}")[""].startswith("Cohort 2, ")


def test_outcome_strings_carry_responses_and_grades():
    (cohort,) = parse_outcomes("2NTEBG")
    counts = cohort.patients, cohort.dlts, cohort.responses, cohort.responses_with_dlt, cohort.grade2
    assert counts == (5, 2, 2, 1, 1)
    assert parse_outcomes("1NNT") == (Cohort(dose_level=1, patients=3, dlts=1),)
    assert parse_outcomes("1NNT", protocol("boin12"))[0].responses == 0


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({"responses": 4}, "/responses"),
        ({"responses_with_dlt": 1}, "/responses"),
        ({"responses": 3, "responses_with_dlt": 0}, "/responses_with_dlt"),
        ({"responses": 1, "responses_with_dlt": 2}, "/responses_with_dlt"),
        ({"grade2": 3}, "/grade2"),
    ],
)
def test_further_counts_must_fit(fields, pointer):
    assert list(faults(parse, Cohort, {"dose_level": 1, "patients": 3, "dlts": 1, **fields})) == [pointer]
