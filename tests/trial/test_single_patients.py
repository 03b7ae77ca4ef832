"""The invariants of conduct, for patients who come one at a time. It widens as test_invariants.py does."""

import pytest

from app.core.registry import registry
from tests.trial.single_machine import TrialOfSinglePatients
from tests.trial.test_invariants import IS_LONG, counts, empty_database, take_walks  # noqa: F401

DESIGNS = [design for design in registry() if IS_LONG or design.name in ("3plus3", "crm", "tite_boin")]


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS, ids=lambda design: design.name)
def test_a_messy_trial_of_single_patients(design, empty_database, counts):  # noqa: F811
    take_walks(TrialOfSinglePatients, design, empty_database, counts)
