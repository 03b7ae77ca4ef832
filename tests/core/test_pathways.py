import pytest

from app.core.cohorts import Cohort, parse_outcomes
from app.core.decision import recommend
from app.core.deviations import Plan
from app.core.pathways import pathways
from app.core.position import Position
from tests.core.support import cohorts, faults, flags, protocol

START = Position.start(protocol())


def test_follows_the_published_boin_table():
    branches = pathways(Position.of(protocol(), parse_outcomes("1NNN")), 1)
    assert [(b.dose_level, b.dlts, b.next_dose, b.excluded_doses, b.pathways) for b in branches] == [
        (2, 0, 3, (), ()),
        (2, 1, 2, (), ()),
        (2, 2, 1, (), ()),
        (2, 3, 1, (2, 3, 4, 5), ()),
    ]


@pytest.mark.parametrize("design", ["boin", "int_crm"])
def test_every_branch_is_the_decision_that_the_trial_would_get(design):
    plan = protocol(design, max_sample_size=8)

    def check(branches, earlier):
        for branch in branches:
            history = [*earlier, Cohort(dose_level=branch.dose_level, patients=branch.patients, dlts=branch.dlts)]
            decision = recommend(plan, history)
            shared = {"status", "action", "next_dose", "excluded_doses", "mtd"}
            assert branch.model_dump(include=shared) == decision.model_dump(include=shared)
            assert branch.safety_flags == tuple(flags(decision))
            assert len(branch.pathways) == (decision.next_cohort_size or -1) + 1
            check(branch.pathways, history)

    branches = pathways(Position.start(plan), 100)
    assert len(branches) == 4
    check(branches, [])


@pytest.mark.parametrize("outcomes", ["1TTT", "1NNP"])
def test_none_when_no_cohort_is_due(outcomes):
    assert pathways(Position.of(protocol(), cohorts(outcomes)), 2) == ()


def test_starts_from_another_plan_if_there_is_one():
    branches = pathways(START, 1, Plan(status="enrolling", dose_level=3, cohort_size=1))
    assert [(branch.dose_level, branch.dlts) for branch in branches] == [(3, 0), (3, 1)]


def test_the_limit_counts_every_outcome():
    # Five cohorts of three have up to 1,364 outcomes in all, and six have 5,460.
    assert len(pathways(START, 5)) == 4
    assert "limit of 2000" in faults(pathways, START, 6)["/cohorts"]
    assert "limit of 2000" in faults(pathways, START, 10**9)["/cohorts"]
    assert (
        "limit of 2000" in faults(pathways, START, 5, Plan(status="enrolling", dose_level=1, cohort_size=9))["/cohorts"]
    )


@pytest.mark.parametrize("depth", [0, -1])
def test_needs_a_cohort(depth):
    assert faults(pathways, START, depth) == {"/cohorts": "Must be at least 1."}
