import pytest

from app.core.cohorts import Cohort
from app.core.decision import recommend
from app.core.designs.tite_crm import TiteCrm
from app.core.registry import registry
from app.simulation.checks.early_escalation import escalates_before_follow_up
from app.simulation.checks.review import check_protocol
from tests.core.support import protocol
from tests.support.client import ladder

CODE = "escalates_before_follow_up"


def plan(design, needed=0, window=28, **fields):
    safety = {} if needed is None else {"min_patients_to_escalate": needed}
    return protocol(design, ladder(5, 10, 25, 50, 100), 0.3, 24, dlt_window_days=window, safety=safety, **fields)


def test_the_example_is_true_and_the_remedy_mends_it():
    (message,) = (each.message for each in check_protocol(plan("tite_crm"), 120, quickly=True) if each.code == CODE)
    assert "after 3 patients at 5 mg followed for 3 of 28 days, it goes to 10 mg" in message
    assert "With safety.min_patients_to_escalate set to 3" in message
    pending = Cohort(dose_level=1, subjects=[{"id": id, "outcome": "pending", "follow_up_days": 3} for id in "abc"])
    assert [recommend(plan("tite_crm", needed), [pending]).next_dose for needed in (0, 3)] == [2, 1]


@pytest.mark.parametrize(
    ("design", "fields", "is_warned"),
    [
        ("tite_crm", {"cohort_size": 1}, True),
        ("tite_crm", {"window": 2}, True),
        ("tite_crm", {"titration": {"highest_level": 2}}, True),
        ("tite_crm", {"start_dose": 5}, False),
        ("tite_crm", {"needed": None}, False),
        ("tite_crm", {"needed": 1}, False),
        ("tite_boin", {}, False),  # It suspends accrual while more than half are pending.
        ("crm", {}, False),
        ("bf_boin", {}, False),
        ("boin", {"window": None}, False),
    ],
)
def test_only_a_protocol_that_leaves_a_dose_with_nobody_evaluable_is_warned_of(design, fields, is_warned):
    assert bool(list(escalates_before_follow_up(plan(design, **fields)))) == is_warned


def test_a_plug_in_is_judged_by_what_it_does():
    class Hasty(TiteCrm):
        name = "hasty"

    with registry().including(Hasty):
        assert [each.code for each in escalates_before_follow_up(plan("hasty"))] == [CODE]


def test_the_remedy_for_a_slow_climb_is_not_to_escalate_with_nobody_evaluable():
    (warning,) = check_protocol(plan("tite_crm", None), 120)
    assert (warning.code, "min_patients_to_escalate set to 1" in warning.message) == ("poor_selection", True)
