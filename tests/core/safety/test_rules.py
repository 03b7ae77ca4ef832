"""Each safety rule: when it fires, what it changes, and what equality does."""

import pytest

from app.core.decision import recommend
from tests.core.support import cohorts, flags, protocol


def decide(outcomes, design="boin", safety=None, **fields):
    return recommend(protocol(design, safety=safety or {}, **fields), cohorts(outcomes))


def test_no_flag_when_nothing_fires():
    decision = decide("1NNN")
    assert (decision.action, decision.next_dose, flags(decision)) == ("escalate", 2, {})


def test_exclusion_closes_the_dose_and_all_above():
    decision = decide("1NNN 2TTT")
    assert (decision.next_dose, decision.excluded_doses) == (1, (2, 3, 4, 5))
    assert flags(decision) == {"dose_excluded": False}
    assert decision.doses[1].prob_above_target == pytest.approx(1 - 0.3**4)


def test_exclusion_overrides_a_proposal_to_stay():
    decision = decide("1NNN 2TNN 2TTN", "mtpi", {"exclusion_threshold": 0.85})
    assert (decision.proposal.action, decision.action) == ("stay", "deescalate")
    assert flags(decision) == {"dose_excluded": True, "escalation_blocked": True}


@pytest.mark.parametrize(
    ("outcomes", "target", "probability"),
    [("2T", 0.3, 0.91), ("2TT", 0.3, 0.973), ("2T", 0.2, 0.96), ("2TTN", 0.3, 0.9163), ("2TTT", 0.5, 0.9375)],
)
def test_a_probability_equal_to_the_threshold_does_not_exclude(outcomes, target, probability):
    assert not decide(outcomes, "mtpi2", {"exclusion_threshold": probability}, target=target).excluded_doses
    assert decide(outcomes, "mtpi2", {"exclusion_threshold": probability - 1e-6}, target=target).excluded_doses


def test_exclusion_starts_at_exactly_its_minimum_of_patients():
    assert not decide("2TT").excluded_doses
    assert decide("2TTT").excluded_doses
    assert decide("2TT", "mtpi2").excluded_doses
    assert not decide("2TTT", safety={"exclusion_min_patients": 4}).excluded_doses


def test_early_stop():
    decision = decide("1TTT")
    assert (decision.status, decision.action, decision.next_dose, decision.mtd) == ("stopped", "stop", None, None)
    assert flags(decision) == {"dose_excluded": False, "early_stop": True}


def test_two_endings_at_once_give_one_answer_with_both_flags():
    decision = decide("1TNN 1TTT", max_sample_size=6, safety={"stop_at_patients": 6})
    assert (decision.status, decision.mtd) == ("stopped", None)
    assert set(flags(decision)) == {"dose_excluded", "early_stop", "max_sample_size"}

    decision = decide("1TNN 1TNN", max_sample_size=6, safety={"stop_at_patients": 6})
    assert (decision.status, decision.mtd) == ("completed", 1)
    assert set(flags(decision)) == {"max_sample_size", "enough_at_dose"}


def test_no_skipping():
    decision = decide("1NNN", "int_crm")
    assert (decision.proposal.dose_level, decision.next_dose, flags(decision)) == (5, 2, {"no_skipping": True})
    assert decide("1NNN", "int_crm", {"no_skipping": False}).next_dose == 5


def test_deescalation_may_skip():
    decision = decide("5TTT", "crm", start_dose=5)
    assert decision.next_dose == decision.proposal.dose_level == 1


def test_coherence_is_off_for_interval_designs_unless_asked_for():
    outcomes = "1NNN 2NNN 3TTN 2TNN"
    assert decide(outcomes).next_dose == 3
    decision = decide(outcomes, safety={"coherence": True})
    assert (decision.next_dose, flags(decision)) == (2, {"coherence": True})


def test_coherence_is_on_for_model_based_designs():
    # The independent Int-CRM fit of these data gives level 4.
    decision = decide("1NNN 2NNN 3TNN", "int_crm")
    assert (decision.proposal.dose_level, decision.next_dose, flags(decision)) == (4, 3, {"coherence": True})
    assert decide("1NNN 2NNN 3TNN", "int_crm", {"coherence": False}).next_dose == 4


@pytest.mark.parametrize(("target", "last"), [(0.25, "1TNNN"), (0.3, "1TTTNNNNNNN"), (1 / 3, "1TNN")])
def test_a_cohort_exactly_at_the_target_is_coherent(target, last):
    assert decide(f"1NNNNNN {last}", safety={"coherence": True}, target=target).next_dose == 2


def test_escalation_needs_exactly_its_minimum_of_patients():
    assert (decide("1NNX").next_dose, flags(decide("1NNX"))) == (1, {"too_few_patients": True})
    assert decide("1NNX 1N").next_dose == 2
    assert decide("1NNN", safety={"min_patients_to_escalate": 4}).next_dose == 1
    assert decide("1N", safety={"min_patients_to_escalate": 0}).next_dose == 2


def test_even_with_no_minimum_a_dose_where_nobody_counts_is_not_skipped():
    decision = decide("1NNN 2XXX", "crm", {"min_patients_to_escalate": 0})
    assert decision.next_dose == 2
    assert flags(decision)["too_few_patients"]


def test_too_few_patients_does_not_hold_back_a_deescalation():
    assert decide("1NNN 2T").next_dose == 1


@pytest.mark.parametrize(("outcomes", "level", "code"), [("1NNN 2NNN", 2, "highest_dose"), ("1TTN", 1, "lowest_dose")])
def test_a_proposal_off_the_ladder_stays(outcomes, level, code):
    decision = decide(outcomes, doses=2)
    assert (decision.proposal.dose_level, decision.action, decision.next_dose) == (None, "stay", level)
    assert flags(decision) == {code: True}


def test_every_rule_that_forbids_the_proposal_is_flagged():
    decision = decide("1NNNNNNNNN 2TN", "int_crm", {"min_patients_to_escalate": 3}, target=0.45)
    assert decision.next_dose == 2
    assert {code for code, overrode in flags(decision).items() if overrode} == {
        "no_skipping",
        "coherence",
        "too_few_patients",
    }


def test_the_trial_ends_at_exactly_the_maximum_and_the_last_cohort_is_cut_to_fit():
    assert decide("1NNN 2NNN", max_sample_size=7).next_cohort_size == 1
    decision = decide("1NNN 2NNN 3N", max_sample_size=7)
    assert (decision.status, decision.action, decision.next_cohort_size) == ("completed", "stop", None)
    assert flags(decision) == {"max_sample_size": True, "mtd_few_patients": False}


@pytest.mark.parametrize("design", ["boin", "mtpi2", "crm", "int_crm"])
def test_the_last_cohort_can_exclude_a_dose(design):
    decision = decide("1NNNNNNNNNNNN 2TTT", design, max_sample_size=15)
    assert (decision.status, decision.excluded_doses, decision.mtd) == ("completed", (2, 3, 4, 5), 1)


def test_enough_at_dose_needs_exactly_that_many_and_a_stay():
    assert decide("1TNN 1TNN", safety={"stop_at_patients": 7}).status == "enrolling"
    assert decide("1TNN 1NNN", safety={"stop_at_patients": 6}).action == "escalate"
    decision = decide("1TNN 1TNN", safety={"stop_at_patients": 6})
    assert (decision.status, decision.mtd, flags(decision)) == ("completed", 1, {"enough_at_dose": True})


def test_a_stay_forced_by_a_safety_rule_counts_as_enough():
    decision = decide("1NNN 2TTT 1NNN", safety={"stop_at_patients": 6})
    assert (decision.mtd, set(flags(decision))) == (1, {"escalation_blocked", "enough_at_dose"})


def test_with_no_minimum_a_model_may_select_a_dose_that_nobody_had():
    decision = decide("1NNN", "int_crm", {"mtd_min_patients": 0}, max_sample_size=3)
    assert (decision.mtd, flags(decision)) == (5, {"max_sample_size": True, "mtd_untested": False})


def test_an_interval_design_selects_nothing_if_no_tried_dose_is_open():
    decision = decide("3TTT", start_dose=3, max_sample_size=3)
    assert (decision.status, decision.mtd) == ("completed", None)
