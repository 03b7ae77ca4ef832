"""The invariants of conduct, for patients who come one at a time. MACHINE_EXAMPLES and MACHINE_SEED widen this."""

import os

import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis.stateful import run_state_machine_as_test

from app.core.registry import registry
from tests.trial.single_machine import TrialOfSinglePatients
from tests.trial.test_invariants import empty_database  # noqa: F401

SEED, EXAMPLES = os.environ.get("MACHINE_SEED", "1"), int(os.environ.get("MACHINE_EXAMPLES", "0"))
DESIGNS = [design for design in registry() if EXAMPLES or design.name in ("3plus3", "crm", "tite_boin")]


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS, ids=lambda design: design.name)
def test_a_messy_trial_of_single_patients(design, empty_database):  # noqa: F811
    machine = type("Machine", (TrialOfSinglePatients,), {"design": design, "empty_database": empty_database})
    run_state_machine_as_test(
        seed(f"{design.name} {SEED}")(machine),
        settings=settings(
            max_examples=max(EXAMPLES // (3 if design.cost > 1 else 1), 2),
            stateful_step_count=25 if EXAMPLES else 15,
            database=None,
            deadline=None,
            suppress_health_check=list(HealthCheck),
            phases=[Phase.generate],
        ),
    )
