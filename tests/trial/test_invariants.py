"""MACHINE_EXAMPLES, MACHINE_SECONDS and MACHINE_SEED widen this: see docs/inspector/validation.md."""

import os
import time
from collections import Counter
from contextlib import closing
from dataclasses import replace

import pytest
from argon2 import PasswordHasher

from app.core.registry import registry
from app.db.database import Database
from app.db.schema import upgrade
from app.services import trial_memory
from app.services.accounts.users import NewUser, create_user
from app.services.trials import decisions
from app.trial.gate.fold import Gate
from app.trial.gate.motions import Backing
from app.trial.gate.restraints import Approval, FatalToxicity, Ruling
from tests.support.client import OPERATOR, PASSWORD
from tests.trial.machine import MessyTrial
from tests.trial.signers import CLINICIANS
from tests.trial.walks import walk

pytestmark = pytest.mark.slow
SEED, EXAMPLES = os.environ.get("MACHINE_SEED", "1"), int(os.environ.get("MACHINE_EXAMPLES", "1"))
SECONDS = float(os.environ.get("MACHINE_SECONDS", "0"))
IS_LONG, STEPS = EXAMPLES > 1 or SECONDS > 0, 25


@pytest.fixture(scope="module")
def empty_database(tmp_path_factory):
    path = tmp_path_factory.mktemp("machine") / "doseward.db"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("app.services.hashing._HASHER", PasswordHasher(time_cost=1, memory_cost=64, parallelism=1))
        with closing(Database(f"sqlite:///{path}")) as database:
            upgrade(database)
            for name in CLINICIANS:
                create_user(database, OPERATOR, NewUser(username=name, full_name=name, role="clinician"), PASSWORD)
        yield path


@pytest.fixture(scope="module")
def counts():
    """Shown with -s."""
    reached = Counter()
    yield reached
    print("", *(f"{times:7} {situation}" for situation, times in sorted((+reached).items())), sep="\n")


def take_walks(machine, design, empty_database, counts):
    """The time is shared by the designs, and by the two machines. One failure must not hide the next."""
    deadline, taken, failures = time.monotonic() + SECONDS / (2 * len(list(registry()))), 0, []
    while taken < EXAMPLES or time.monotonic() < deadline:
        try:
            walk(machine(design, empty_database, counts), f"{machine.__name__} {design.name} {SEED} {taken}", STEPS)
        except AssertionError as failure:
            failures.append(failure)
        taken += 1
    if failures:
        raise ExceptionGroup(f"Of {taken} walks", failures)


@pytest.mark.parametrize("design", list(registry()), ids=lambda design: design.name)
def test_a_messy_trial(design, empty_database, counts):
    take_walks(MessyTrial, design, empty_database, counts)


SITUATIONS = {
    *("accept", "override", "concur", "hold", "resume", "stop", "release refused", "ruling"),
    *("grade 3", "grade 4", "grade 5", "worse news", "undoing", "pathway followed"),
    *("signatures_required amended", "signature short of a resolution", "resolution of several"),
    *("needs_approval at registration", "needs_approval switched on", "needs_approval switched off"),
    *("cohort approved", "cohort awaiting approval", "advice that could be put in force"),
    *("advice held back by a death", "wait for a death that was voided", "signature short of ending a death's wait"),
    *("death's wait ended by a correction", "death's wait ended by several", "hold ended by several"),
    *("advice held back by a ruling", "bolder resolution in force", "bolder resolution ended"),
}


def seeds(*favourites):
    """The favourites only save time. If the draws change, other walks will do."""
    return dict.fromkeys([*favourites, *range(60)])


def test_the_walks_reach_what_they_are_meant_to(empty_database):
    reached = Counter()
    for seed in seeds(6, 8, 18):
        if SITUATIONS - set(+reached):
            walk(MessyTrial(registry().get("boin"), empty_database, reached), seed, STEPS)
    assert SITUATIONS - set(+reached) == set()


def _ended_by_a_void(restraint, change, after=FatalToxicity.after):
    return after(restraint, change) if restraint.key in change.now.by_key else None


def _counting_a_clinician_twice(backing, signed, joined=Backing.joined):
    return joined(backing, signed._replace(signer=signed.signer._replace(username=f"{len(backing.signers)}")))


def _outlasting_news(gate):
    return replace(gate, motions=())


def _forgetting_rulings(*arguments, caught_up=trial_memory._caught_up):
    found = caught_up(*arguments)
    return replace(found, minutes=replace(found.minutes, gate=found.minutes.gate.without(Ruling)))


# What to replace and with what, the check that must fail, and a favourite seed.
FAULTS = {
    "a void ends a death's wait": ((FatalToxicity, "after", _ended_by_a_void), "after a death", 8),
    "a clinician counts twice": ((Backing, "joined", _counting_a_clinician_twice), "made no resolution", 5),
    "approval is not needed": ((Approval, "cut", lambda self, offer, facts: offer), "without approval", 0),
    "a resolution outlasts news": ((Gate, "_after_news", _outlasting_news), "no resolution since the news", 9),
    "a ruling never yields": ((Ruling, "yields_to", lambda self, resolution: False), "cannot put the advice", 1),
    "a DLT ends a ruling": ((Ruling, "after", lambda self, change: None if change.new_dlts else self), "became", 6),
    "a cold read loses rulings": ((trial_memory, "_caught_up", _forgetting_rulings), "cold read", 1),
    "a view names the advice": ((decisions, "as_told", lambda decision: decision), "names a dose", 0),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_planted_fault_is_found(name, empty_database, monkeypatch):
    fault, words, favourite = FAULTS[name]
    monkeypatch.setattr(*fault)

    def failure(seed):
        try:
            walk(MessyTrial(registry().get("boin"), empty_database, Counter()), seed, STEPS)
        except AssertionError as error:
            return str(error)
        return ""

    assert any(words in failure(seed) for seed in seeds(favourite))
