import pytest

from app.core.cohorts import Cohort
from app.core.decision import recommend
from tests.core.support import cohorts, flags, message, protocol


@pytest.mark.parametrize(
    ("outcomes", "cause"),
    [
        ("1NN", "had 2 patients, not the planned 3"),
        ("1NNNN", "had 4 patients, not the planned 3"),
        ("2NNN", "at 20 mg, not at the recommended 10 mg"),
        ("1NNN 2TTT 2NNN", "at 20 mg, which is excluded"),
        ("1TTT 1NNN", "after the trial had ended"),
        ("1NNP 1NNN", "while the trial was waiting"),
        ("1NNN b1N", "10 mg is not below the current dose"),
        ("1NNX 1NN", "had 2 patients"),
        ("2NNN 3NNN", "Cohort 1 was treated at 20 mg"),
    ],
)
def test_a_departure_is_recorded_and_flagged(outcomes, cause):
    decision = recommend(protocol(), cohorts(outcomes))
    assert flags(decision)["deviation"] is False
    assert cause in message(decision, "deviation")
    assert sum(dose.patients for dose in decision.doses) == outcomes.count("N") + outcomes.count("T")


@pytest.mark.parametrize(
    "outcomes", ["1NNX", "1NNXN", "1NNX 1N", "1NXX 1NN", "1NNN 2NNN 3TTN 2XXX 2N", "1NNP", "1NNN 2NNN b1N"]
)
def test_replacements_and_backfill_are_not(outcomes):
    assert "deviation" not in flags(recommend(protocol(), cohorts(outcomes)))


@pytest.mark.parametrize(("days", "expected"), [(2, {"deviation": False}), (28, {}), (None, {})])
def test_no_dlt_before_the_window_ends_is_flagged(days, expected):
    cohort = Cohort(dose_level=1, subjects=[{"id": "A", "outcome": "no_dlt", "follow_up_days": days}])
    assert flags(recommend(protocol(cohort_size=1, dlt_window_days=28), [cohort])) == expected
