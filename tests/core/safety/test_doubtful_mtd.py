"""Flags on an MTD that its own patients do not support. They never change it."""

import pytest

from app.core.decision import recommend
from tests.core.support import cohorts, flags, message, protocol

CODES = ("mtd_untested", "mtd_few_patients", "mtd_against_table")


def completed(outcomes, design="boin", **fields):
    size = sum(map(outcomes.count, "NT"))
    return recommend(protocol(design, max_sample_size=size, **fields), cohorts(outcomes))


def doubts(decision):
    return {code: overrode for code, overrode in flags(decision).items() if code in CODES}


@pytest.mark.parametrize(("last", "is_flagged"), [("N", True), ("NN", True), ("NNX", True), ("NNN", False)])
def test_under_three_evaluable_patients(last, is_flagged):
    # The only tried dose is the MTD.
    decision = completed(f"1{last}", cohort_size=1)
    assert (decision.mtd, doubts(decision)) == (1, {"mtd_few_patients": False} if is_flagged else {})


def test_under_a_design_with_a_curve():
    decision = completed("1NNN 2NNN 3NNN 4T", "crm")
    assert (decision.mtd, doubts(decision)) == (4, {"mtd_few_patients": False})
    assert "40 mg, has had only 1 evaluable patient:" in message(decision, "mtd_few_patients")


def test_an_mtd_that_nobody_had_has_one_flag():
    decision = completed("1NNN", "int_crm", safety={"mtd_min_patients": 0})
    assert doubts(decision) == {"mtd_untested": False}


@pytest.mark.parametrize(("patients", "dlts"), [(3, 1), (6, 2), (6, 3), (9, 3), (9, 4), (12, 4), (12, 5), (14, 5)])
def test_boin_s_table_de_escalates_at_its_published_boundary(patients, dlts):
    # Each of these rates is nearer to 0.3 than the 0 in 9 below it. The boundary is 0.3585.
    decision = completed(f"1{'N' * 9} 2{'T' * dlts}{'N' * (patients - dlts)}")
    assert (decision.mtd, doubts(decision)) == (2, {"mtd_against_table": False} if dlts / patients > 0.3585 else {})


def test_both_at_once_with_their_numbers():
    decision = completed("1NNN 2TN")
    assert (decision.mtd, list(doubts(decision))) == (2, ["mtd_few_patients", "mtd_against_table"])
    assert "20 mg, has had 1 DLT in 2 patients" in message(decision, "mtd_against_table")


def test_neither_before_the_end():
    assert doubts(recommend(protocol(), "1NNN 2TN")) == {}
