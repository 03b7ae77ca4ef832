import pytest
from scipy.stats import binomtest

from app.core.decision import recommend
from tests.core.support import protocol


@pytest.mark.parametrize(("patients", "dlts"), [(3, 0), (3, 2), (3, 3), (1, 0), (12, 3), (30, 1)])
def test_the_exact_interval(patients, dlts):
    dose = recommend(protocol(), "1" + "T" * dlts + "N" * (patients - dlts)).doses[0]
    assert dose.observed_rate == dlts / patients
    assert dose.exact_interval == pytest.approx(tuple(binomtest(dlts, patients).proportion_ci(method="exact")))


def test_an_untried_dose_has_no_rate():
    dose = recommend(protocol("crm"), "1NNN").doses[1]
    assert (dose.observed_rate, dose.exact_interval, dose.pooled_with) == (None, None, ())


@pytest.mark.parametrize(
    ("design", "outcomes", "pooled"),
    [
        ("boin", "1NNN 2TTN 3NNN", [(), (3,), (2,), (), ()]),
        ("boin", "1NNN 2NNN", [()] * 5),  # Equal, and not pooled.
        ("boin", "1TNN 3NNN 4TTT", [(3,), (), (1,), (), ()]),
        ("crm", "1NNN 2TTN 3NNN", [()] * 5),
    ],
)
def test_which_doses_are_pooled(design, outcomes, pooled):
    assert [dose.pooled_with for dose in recommend(protocol(design), outcomes).doses] == pooled


def test_the_isotonic_estimate_appears_only_beside_the_selection():
    explanation = recommend(protocol(max_sample_size=9), "1NNN 2TTN 3NNN").explanation
    assert "For 30 mg that estimate is 5.9%, against a target of 30%; pooled with 20 mg" in explanation
    assert explanation.endswith("0 DLTs in 3 patients: an observed rate of 0% (exact 95% interval 0% to 70.8%).")
