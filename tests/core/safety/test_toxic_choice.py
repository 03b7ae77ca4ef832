import pytest

from app.core.decision import recommend
from tests.core.support import cohorts, flags, message, protocol


@pytest.mark.parametrize(("second", "is_flagged"), [("2TTX", True), ("2TTN", False)])
def test_a_return_to_a_dose_that_only_its_few_patients_keep_open(second, is_flagged):
    decision = recommend(protocol(), cohorts(f"1NNN {second} 1NNN"))
    assert (decision.next_dose, "toxic_next_dose" in flags(decision)) == (2, is_flagged)
    assert "So far 20 mg has had 2 DLTs" in decision.explanation


@pytest.mark.parametrize(("last", "is_flagged"), [("4T", True), ("4N", False)])
def test_an_mtd_whose_own_patients_speak_against_it(last, is_flagged):
    decision = recommend(protocol("crm", max_sample_size=10), f"1NNN 2NNN 3NNN {last}")
    assert (decision.mtd, "toxic_mtd" in flags(decision)) == (4, is_flagged)


def test_an_mtd_above_what_the_pooled_counts_allow_is_said_to_be():
    decision = recommend(protocol(max_sample_size=10), cohorts("1NNN 2NNN b1TTTT"))
    assert (decision.mtd, "no more than 10 mg: the MTD is above that" in message(decision, "toxic_lower_dose")) == (
        2,
        True,
    )
    assert "next dose" not in decision.explanation
