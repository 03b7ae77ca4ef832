"""At a target of 0.3, BOIN escalates at up to 23.6%, and de-escalates from 35.9%."""

import pytest

from app.core.decision import recommend
from tests.core.support import cohorts, flags, message, protocol


def decide(outcomes, design="boin", **fields):
    return recommend(protocol(design, **fields), cohorts(outcomes))


@pytest.mark.parametrize(
    ("outcomes", "next_dose", "overrode"),
    [
        ("1NNN 2NNNNNNNNN b1TTT", 3, False),  # 3 in 15 would escalate.
        ("1NNN 2NNN b1TTT", 2, True),  # 3 in 9 would stay.
        ("1NNN 2TNN b1TTT", 1, True),  # 4 in 9 would de-escalate, and there is nothing below.
        ("1NNN 2NNN 3NNN 4TTN b2TTT", 3, False),  # 5 in 12 would de-escalate; 3 in 9, up to level 3, would not.
        ("1NNN 2NNN 3TNN 4TNN b2TTT", 1, True),  # 5 in 12, 4 in 9 and 3 in 6 all would.
        ("1NNN 2NNN 3NNN 4NNN b1TTT b3TTT", 4, True),  # 6 in 18 and 3 in 9 both stay.
        ("1NNN 2NNN 3NNN 4TNN b1TTT b3TTT", 2, True),  # From level 1: 3 in 9 at level 2. From level 3: below it.
    ],
)
def test_the_ceiling(outcomes, next_dose, overrode):
    decision = decide(outcomes)
    assert (decision.next_dose, flags(decision)["toxic_lower_dose"]) == (next_dose, overrode)


def test_it_shows_while_its_condition_holds_and_on_the_final_decision():
    assert "toxic_lower_dose" in flags(decide("1NNN 2NNN b1TTT 2NNN 3NNN"))
    assert "toxic_lower_dose" not in flags(decide("1NNN 2NNN b1TTT b1NNN"))
    assert flags(decide("1NNN 2NNN b1TTT", max_sample_size=9))["toxic_lower_dose"] is False


def test_switched_off_it_only_informs():
    decision = decide("1NNN 2NNN b1TTT", safety={"pool_lower_doses": False})
    assert (decision.next_dose, flags(decision)["toxic_lower_dose"]) == (3, False)
    assert "argues for no more than 20 mg" in message(decision, "toxic_lower_dose")


@pytest.mark.parametrize(("backfill", "is_flagged"), [("TTT", True), ("TT", False), ("TTTN", True), ("TTTNN", False)])
def test_under_a_curve_it_only_informs_past_four_in_five(backfill, is_flagged):
    # Pr(p > 0.3) is 0.874 for 3 in 6, 0.744 for 2 in 5, 0.806 for 3 in 7 and 0.730 for 3 in 8.
    decision = decide(f"1NNN 2NNN b1{backfill}", "crm", safety={"pool_lower_doses": True})
    assert flags(decision).get("toxic_lower_dose") == (False if is_flagged else None)
