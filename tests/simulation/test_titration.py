"""Titration and the protocol's options, in each engine, against the live decision."""

from functools import cache
from itertools import product
from math import comb

import numpy as np
import pytest

from app.core.amendment import Amendment
from app.core.cohorts import Cohort
from app.core.conformance import example_protocol
from app.core.decision import recommend
from app.core.registry import registry
from app.trial.history import Entry, History
from tests.simulation.lifelike import assert_goes_as_it_would_live, cohorts_of, running
from tests.simulation.support import assert_agrees, assert_matches_endings, request_for, run
from tests.support.client import study

TOXICITY, GRADE2 = [0.2, 0.35, 0.5], [0.3, 0.5, 0.2]
SCENARIO = {"toxicity": TOXICITY, "grade2": GRADE2}


def protocol_for(name, parameters=None, doses=3, **fields):
    fields = {"max_sample_size": 7, "titration": {}} | fields
    return example_protocol(registry().find(name), doses, parameters=parameters, **fields)


def every_ending(protocol, openings=(((), 1.0),)):
    """Every course of DLTs and grades through `recommend`. After a full cohort, no rule reads grades."""

    @cache
    def decide(cohorts):
        return recommend(protocol, cohorts)

    def walk(cohorts, probability, overrides):
        if (decision := decide(cohorts)).next_dose is None:
            yield probability, decision, overrides
            return
        level, size = decision.next_dose, decision.next_cohort_size
        p, g = (
            TOXICITY[level - 1],
            GRADE2[level - 1] * (sum(each.tally.counting == 3 for each in cohorts) + size // 3 == 0),
        )
        for dlts, grade2 in product(range(size + 1), repeat=2):
            rest = size - dlts - grade2
            ways = comb(size, dlts) * comb(size - dlts, grade2)
            if ways and (chance := ways * p**dlts * ((1 - p) * g) ** grade2 * ((1 - p) * (1 - g)) ** rest):
                longer = (*cohorts, Cohort(dose_level=level, patients=size, dlts=dlts, grade2=grade2))
                fired = [flag.code for flag in decide(longer).safety_flags if flag.overrode]
                yield from walk(longer, probability * chance, (*overrides, *fired))

    return [ending for cohorts, chance in openings for ending in walk(tuple(cohorts), chance, ())]


@pytest.mark.parametrize(
    ("name", "parameters", "fields"),
    [
        ("3plus3", {}, {"safety": {"coherence": True}}),
        ("boin", {"stay_on_1_of_3": True}, {"target": 0.25, "safety": {"lowest_dose_threshold": 0.8}}),
        (
            "boin",
            {"deescalate_on_2_of_6": True},
            {"titration": {"highest_level": 1}, "safety": {"mtd_max_estimate": 0.32}},
        ),
        # 1 DLT in the 3 is under this target, though 1 in the 2 of a top-up is above it.
        ("crm", {}, {"target": 0.4, "titration": {"grade2_limit": 1}}),
        ("crm", {"selection": "at_or_below_target"}, {"safety": {"model_stop": {"rate": 0.3, "probability": 0.6}}}),
        ("crm", {}, {"titration": None, "max_sample_size": 10, "safety": {"coherence_scope": "dose"}}),
        ("crm", {}, {"titration": None, "max_sample_size": 10, "safety": {"no_skipping_from": "highest_tried"}}),
        ("crm", {}, {"titration": None, "safety": {"no_skipping": False, "max_dose_ratio": 2}}),
        ("blrm", {}, {"max_sample_size": 5}),
    ],
)
def test_exact_figures_match_a_brute_force_walk(name, parameters, fields):
    protocol = protocol_for(name, parameters, **fields)
    request = request_for(protocol, TOXICITY, scenarios=[SCENARIO], trials=10_000)
    exact, sampled = (run(request | {"method": method}).results[0] for method in ("exact", "monte_carlo"))
    assert_matches_endings(exact, every_ending(protocol))
    assert_agrees(sampled, exact)


def test_each_scenario_has_its_own_grades():
    certain = [{"toxicity": [0] * 4, "grade2": grades} for grades in ([1] * 4, None, [0, 0, 1, 1], [1] * 4)]
    for method in ("exact", "monte_carlo"):
        results = run(study(titration={}, scenarios=certain, max_sample_size=6, method=method, trials=5))
        patients = np.round([row.patients for row in results.results], 9).tolist()
        assert patients == [[1, 3, 2, 0], [1, 1, 1, 3], [1, 1, 1, 3], [1, 3, 2, 0]]
        assert ["'scenario 2'" in warning for warning in results.warnings] == [True]
    assert not run(study(titration={"grade2_limit": None})).warnings


def test_a_running_trial_keeps_its_grades_and_draws_a_pending_patient_s():
    protocol = protocol_for("crm", doses=3, target=0.4)
    ways = {"T": 0.35, "G": 0.65 * 0.5, "N": 0.65 * 0.5}
    exact = running(protocol, "1G 2P", SCENARIO)
    assert_matches_endings(exact, every_ending(protocol, [(cohorts_of(f"1G 2{way}"), p) for way, p in ways.items()]))
    assert_agrees(running(protocol, "1G 2P", SCENARIO, method="monte_carlo"), exact)


def test_an_amendment_does_not_start_titration_again():
    old, new = (protocol_for("boin", cohort_size=size, max_sample_size=7) for size in (2, 4))
    history = History([Amendment(protocol=old)], [Entry(cohort, 0) for cohort in cohorts_of("1T 1N")])
    history.amend(Amendment(protocol=new))
    for fields in ({}, {"method": "monte_carlo"}, {"timing": {}}):
        # A whole cohort makes it 1 in 6, and BOIN escalates. A top-up would make it 1 in 4, and BOIN would stay.
        assert running(new, history, {"toxicity": [0] * 3}, trials=3, **fields).patients == pytest.approx([6, 1, 0])


@pytest.mark.parametrize(
    ("name", "past", "fields"),
    [
        ("crm", "", {"target": 0.4}),
        ("3plus3", "1G 2P", {"safety": {"coherence": True}}),
        ("tite_boin", "", {"safety": {"lowest_dose_threshold": 0.7}}),
        ("tite_crm", "1N", {"safety": {"model_stop": {"rate": 0.3, "probability": 0.6}, "coherence_scope": "dose"}}),
    ],
)
def test_in_calendar_time_every_trial_goes_as_it_would_live(name, past, fields):
    assert_goes_as_it_would_live(protocol_for(name, doses=4, max_sample_size=13, **fields), past)
