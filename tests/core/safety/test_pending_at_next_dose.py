import pytest

from app.core.cohorts import Cohort
from app.core.conformance import example_protocol
from app.core.decision import recommend
from app.core.registry import registry


def cohort(level, pending=0):
    outcomes = [{"outcome": "pending", "follow_up_days": 3}] * pending + [{"outcome": "no_dlt"}] * (3 - pending)
    return level, outcomes


@pytest.mark.parametrize(("pending", "is_flagged"), [(3, True), (2, True), (1, False), (0, False)])
def test_a_move_to_a_dose_where_tite_boin_would_wait_is_flagged(pending, is_flagged):
    """It waits when more than half of a dose's patients are pending."""
    cohorts = [
        Cohort(dose_level=level, subjects=[{"id": f"{number}-{index}", **each} for index, each in enumerate(outcomes)])
        for number, (level, outcomes) in enumerate([cohort(1), cohort(2), cohort(3, pending), cohort(2)])
    ]
    decision = recommend(example_protocol(registry().find("tite_boin"), dlt_window_days=28), cohorts)
    found = [flag for flag in decision.safety_flags if flag.code == "pending_at_next_dose"]
    assert decision.next_dose == 3
    assert [(f"has {pending} pending patients" in flag.message, flag.overrode) for flag in found] == [
        (True, False)
    ] * is_flagged
