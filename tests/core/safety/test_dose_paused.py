import pytest

from app.core.decision import recommend
from tests.core.support import cohorts, flags, message, protocol


def decide(outcomes, design="tite_crm", **safety):
    return recommend(protocol(design, dlt_window_days=28, safety=safety), cohorts(outcomes))


@pytest.mark.parametrize(
    ("outcomes", "paused"),
    [
        ("1NNN 2TTP", (2, 3, 4, 5)),  # Pr(p > 0.3) is 0.973 for 2 in 2.
        ("1NNN 2TTNP", ()),  # 0.916 for 2 in 3.
        ("1NNN 2TTP 4TTT", (2, 3)),  # The excluded doses are not paused.
        ("1NNN 2TT 1PPP", ()),  # Nobody is pending there.
    ],
)
def test_which_doses_are_paused(outcomes, paused):
    decision = decide(outcomes, "tite_boin")
    assert (decision.paused_doses, "dose_paused" in flags(decision)) == (paused, bool(paused))
    assert decision.next_dose not in paused


def test_one_dlt_pauses_nothing_however_low_the_threshold():
    assert decide("1TPP", exclusion_threshold=0.85).paused_doses == ()


def test_with_no_dose_below_the_trial_waits_until_the_outcomes_clear_it():
    decision = decide("1TTP")
    assert (decision.action, flags(decision)["dose_paused"]) == ("wait", True)
    assert decide("1TTN").next_dose == 1


def test_switched_off_it_only_informs():
    decision = decide("1TTP", pause_on_known_dlts=False)
    assert (decision.next_dose, decision.paused_doses, flags(decision)["dose_paused"]) == (1, (), False)
    assert "does not pause" in message(decision, "dose_paused")
