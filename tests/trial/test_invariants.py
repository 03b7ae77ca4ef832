"""MACHINE_EXAMPLES and MACHINE_SEED widen this: see docs/inspector/validation.md."""

import os
from contextlib import closing

import pytest
from argon2 import PasswordHasher
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis.stateful import run_state_machine_as_test

from app.core.registry import registry
from app.db.database import Database
from app.db.schema import upgrade
from app.services.accounts.users import NewUser, create_user
from tests.support.client import OPERATOR, PASSWORD
from tests.trial.machine import MessyTrial

EXAMPLES = int(os.environ.get("MACHINE_EXAMPLES", "2"))


@pytest.fixture(scope="module")
def empty_database(tmp_path_factory):
    path = tmp_path_factory.mktemp("machine") / "doseward.db"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("app.services.hashing._HASHER", PasswordHasher(time_cost=1, memory_cost=64, parallelism=1))
        with closing(Database(f"sqlite:///{path}")) as database:
            upgrade(database)
            for name in ("ada", "ben"):
                create_user(database, OPERATOR, NewUser(username=name, full_name=name, role="clinician"), PASSWORD)
        yield path


@pytest.mark.slow
@pytest.mark.parametrize("design", list(registry()), ids=lambda design: design.name)
def test_a_messy_trial(design, empty_database):
    machine = type("Machine", (MessyTrial,), {"design": design, "empty_database": empty_database})
    run_state_machine_as_test(
        seed(f"{design.name} {os.environ.get('MACHINE_SEED', '1')}")(machine),
        settings=settings(
            max_examples=max(EXAMPLES // (3 if design.cost > 1 else 1), 2),
            stateful_step_count=25,
            database=None,
            deadline=None,
            suppress_health_check=list(HealthCheck),
            phases=[Phase.generate],  # Shrinking takes minutes, and 25 steps can be read.
        ),
    )
