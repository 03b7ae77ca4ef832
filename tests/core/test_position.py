"""Trials as they really go: pending and not evaluable patients, backfill, and cohorts after the end."""

import pytest

from app.core.decision import recommend
from tests.core.support import cohorts, flags, protocol

COHERENT = {"coherence": True}


def decide(outcomes, design="boin", **fields):
    return recommend(protocol(design, **fields), cohorts(outcomes))


def test_a_trial_starts_at_its_start_dose():
    decision = decide("", start_dose=2, cohort_size=4)
    assert (decision.action, decision.current_dose) == ("start", None)
    assert (decision.next_dose, decision.next_cohort_size) == (2, 4)


def test_counts_and_subjects_give_one_decision():
    assert decide("1NNN 2TNN") == recommend(protocol(), "1NNN 2NTN")


def test_good_outcomes_never_reopen_an_excluded_dose():
    decision = decide("1NNN 2TTT 2NNNNNNNNNNNN")
    assert (decision.next_dose, decision.excluded_doses, decision.doses[1].patients) == (1, (2, 3, 4, 5), 15)


def test_good_outcomes_never_reopen_a_stopped_trial():
    assert decide("1TTT 1NNNNNNNNNNNN").status == "stopped"


def test_a_trial_that_had_enough_does_not_enrol_again():
    assert decide("1TNN 1TNN 1NNN", safety={"stop_at_patients": 6}).status == "completed"
    assert decide("1TNN 1TNN 1NNP", safety={"stop_at_patients": 6}).status == "waiting"


def test_a_cohort_after_the_end_can_still_stop_the_trial():
    assert decide("1TNN 1TTT", max_sample_size=3).status == "stopped"


def test_a_patient_who_is_not_evaluable_takes_no_place():
    decision = decide("1NNN 2NNX", max_sample_size=6)
    assert (decision.status, decision.next_cohort_size, decision.doses[1].patients) == ("enrolling", 1, 2)


@pytest.mark.parametrize("design", ["boin", "mtpi2", "crm", "int_crm"])
@pytest.mark.parametrize("earlier", ["1NNN", "1NNN 2NNN 3TTN", "1NNN 2NNN 3TTN 2NNN", "1NNN 2TNN"])
def test_a_cohort_with_nobody_evaluable_never_changes_the_next_dose(design, earlier):
    expected = decide(earlier, design).next_dose
    assert [decide(f"{earlier} {level}XXX", design).next_dose for level in range(1, 6)] == [expected] * 5


def test_such_a_cohort_moves_the_current_dose_only_to_a_recommended_and_untried_one():
    assert decide("1NNN 2XXX").current_dose == 2
    assert decide("1NNN 4XXX").current_dose == 1
    assert decide("1NNN 2NNN 3TTN 2XXX").current_dose == 3


@pytest.mark.parametrize("outcomes", ["1NNP", "1NNNP", "1PPP", "1TTP", "1NNP 2NNN", "1NNN 2NNN b1P"])
def test_a_pending_patient_makes_the_trial_wait(outcomes):
    decision = decide(outcomes)
    assert (decision.status, decision.action, decision.next_dose) == ("waiting", "wait", None)
    assert (decision.proposal.action, decision.proposal.models) == ("wait", ())
    assert "pending_outcomes" in flags(decision)


def test_an_exclusion_that_holds_whatever_happens_does_not_wait():
    # Pr(p > 0.3) is 0.969 for 3 DLTs in 4, and 0.930 for 3 in 5.
    decision = decide("1NNN 2TTTP")
    assert (decision.action, decision.next_dose, decision.excluded_doses) == ("deescalate", 1, (2, 3, 4, 5))
    assert decide("1TTTP").status == "stopped"
    decision = decide("1NNN 2TTTPP")
    assert (decision.action, decision.excluded_doses) == ("wait", ())


def test_an_exclusion_must_hold_if_the_pending_prove_not_evaluable():
    # At this target 2 DLTs in 3 exclude, but BOIN excludes nothing on 2 patients.
    assert decide("1NNN 2TTN", target=0.2).excluded_doses
    assert not decide("1NNN 2TTP", target=0.2).excluded_doses


def test_the_trial_waits_if_the_pending_could_exclude_the_way_down():
    assert decide("1NNN 2TTP 3TTT", safety={"pool_lower_doses": False}).action == "wait"
    assert decide("1NNN 2TTP 3TTT").next_dose == 1  # The way down passes the toxic dose by.
    assert decide("1TTP 2NNN 3TTT").action == "wait"
    assert decide("1NNN 2NNP 3TTT").next_dose == 2


def test_pending_patients_fill_the_trial_but_no_mtd_is_declared():
    decision = decide("1NNN 2NNP", max_sample_size=6)
    assert (decision.status, decision.mtd) == ("waiting", None)
    assert set(flags(decision)) == {"max_sample_size", "pending_outcomes"}
    assert decide("1NNN 2TTTP", max_sample_size=7).status == "waiting"


def test_backfill_counts_but_does_not_move_the_current_dose():
    decision = decide("1NNN 2NNN b1TN")
    assert (decision.current_dose, decision.next_dose, flags(decision)) == (2, 3, {"toxic_backfill": False})
    assert "backfill at 10 mg" in decision.explanation
    assert "reckoned from the current one, 20 mg" in decision.explanation
    assert (decision.doses[0].patients, decision.doses[0].dlts) == (5, 1)
    assert decide("1NNN 2NNN b1TN", max_sample_size=8).status == "completed"


def test_backfill_can_exclude_the_doses_above_it():
    decision = decide("1NNN 2NNN 3NNN 4NNN b2TTTTT")
    assert (decision.action, decision.next_dose, decision.excluded_doses) == ("deescalate", 1, (2, 3, 4, 5))


@pytest.mark.parametrize(
    ("outcomes", "next_dose"),
    [
        ("1NNN 2NNNNNN 2TNN b1NNN", 2),
        ("1NNN 2NNNNNN 2TNN 2XXX", 2),
        ("1NNN 2NNN b1TNN", 2),
        ("1NNN 2NNN b1TNN b1NNN", 2),
        ("1NNN 2NNN b1TNN 2NNN", 3),
    ],
)
def test_coherence_heeds_backfill_and_is_not_cleared_by_it(outcomes, next_dose):
    assert decide(outcomes, safety=COHERENT).next_dose == next_dose


@pytest.mark.parametrize("design", ["boin", "crm", "int_crm"])
@pytest.mark.parametrize("start", [1, 4])
def test_until_someone_counts_the_trial_stays_at_the_start_dose(design, start):
    decision = decide(f"{start}XXX", design, start_dose=start)
    assert (decision.proposal.action, decision.next_dose) == ("stay", start)
