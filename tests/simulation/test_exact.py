import tracemalloc

import numpy as np
import pytest

from app.core.conformance import example_protocol
from app.simulation.states import merge
from app.simulation.tasks import SimulationFailed
from tests.reference import load
from tests.simulation.support import assert_matches_endings, every_ending, request_for, run, walkable_designs
from tests.support.client import study

SMALL_TRIALS = [
    {"cohort_size": 3, "max_sample_size": 11},
    {"cohort_size": 3, "max_sample_size": 12, "start_dose": 2, "safety": {"stop_at_patients": 6, "coherence": True}},
    {"cohort_size": 3, "max_sample_size": 9, "safety": {"min_patients_to_escalate": 4, "no_skipping": False}},
]
# The references follow the published designs, which lack these rules.
TEXTBOOK = {"mtd_min_patients": 0, "pool_lower_doses": False, "pause_on_known_dlts": False}


def run_reference(case):
    fields = {field: case[field] for field in ("toxicity", "target", "cohort_size", "max_sample_size")}
    return run(study(case["design"], method="exact", safety=TEXTBOOK, **fields)).results[0]


@pytest.mark.parametrize(
    "case", load("independent")["exact_operating_characteristics"], ids=lambda case: case["design"]
)
def test_matches_the_independent_implementation(case):
    result = run_reference(case)
    for field in ("selection", "no_selection", "patients", "dlts"):
        assert getattr(result, field) == pytest.approx(case[field], abs=1e-8)


@pytest.mark.parametrize("case", load("r_packages")["operating_characteristics"], ids=lambda case: str(case["target"]))
def test_matches_r_s_boin_within_its_monte_carlo_error(case):
    result = run_reference(case)
    for ours, theirs in zip(
        [*result.selection, result.no_selection], [*case["selection"], case["no_selection"]], strict=True
    ):
        assert abs(ours - theirs) < 4 * np.sqrt(ours * (1 - ours) / case["trials"])
    # A count between 0 and 30 with mean m has a variance of at most m (30 - m).
    for ours, theirs in zip([*result.patients, *result.dlts], [*case["patients"], *case["dlts"]], strict=True):
        assert abs(ours - theirs) < 3 * np.sqrt(ours * (30 - ours) / case["trials"])


@pytest.mark.parametrize("design", walkable_designs(), ids=lambda each: each.name)
@pytest.mark.parametrize("fields", SMALL_TRIALS)
def test_matches_a_brute_force_walk_of_the_live_decision(design, fields):
    protocol, toxicity = example_protocol(design, 3, **fields), [0.15, 0.35, 0.5]
    result = run(request_for(protocol, toxicity, method="exact")).results[0]
    assert_matches_endings(result, every_ending(protocol, toxicity))


@pytest.mark.parametrize("method", ["exact", "monte_carlo"])
def test_toxicities_of_exactly_0_and_1(method):
    scenarios = [{"toxicity": curve} for curve in ([0, 0, 1, 1], [1, 1, 1, 1], [0, 0, 0, 0])]
    wall, hopeless, harmless = run(study(scenarios=scenarios, method=method, trials=100)).results
    assert [*wall.patients, *wall.dlts, *wall.selection] == pytest.approx([3, 24, 3, 0, 0, 0, 3, 0, 0, 1, 0, 0])
    assert wall.overrides["escalation_blocked"] == pytest.approx(6)  # After each of cohorts 4 to 9.
    assert (hopeless.no_selection, hopeless.sample_size, hopeless.metrics.correct_selection) == pytest.approx((1, 3, 1))
    assert harmless.patients == pytest.approx([3, 3, 3, 21])


def test_a_forced_exact_run_past_its_budget_fails_early_and_auto_falls_back():
    huge = study(toxicity=np.linspace(0.02, 0.6, 30).tolist(), max_sample_size=1000, cohort_size=1, trials=10)
    tracemalloc.start()
    try:
        with pytest.raises(SimulationFailed, match="Monte Carlo"):
            run(huge | {"method": "exact"})
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
    assert run(huge).results[0].method == "monte_carlo"
    assert run(study()).results[0].method == "exact"


def test_merging_is_exact_even_when_a_state_needs_more_than_64_bits():
    random = np.random.default_rng(0)
    distinct = random.integers(1000, size=(63, 50)).astype(np.int16)
    distinct[1:, :25] = distinct[1:, 25:]  # Pairs that differ only in the first row.
    states = distinct[:, random.integers(50, size=2000)]
    merged, places = merge(states)
    assert merged.shape == np.unique(states, axis=1).shape
    assert (merged[:, places] == states).all()


def test_trials_that_end_early_are_not_taken_for_large():
    request = study(toxicity=[0.1, 0.3, 0.5], max_sample_size=300, safety={"stop_at_patients": 9})
    assert run(request).results[0].method == "exact"


def test_a_result_s_request_repeats_it():
    design = {"name": "boin", "safety": {"coherence": True}}
    first = run(study(design, design, safety={"stop_at_patients": 9}, random_scenarios={"count": 2}, seed=None))
    assert [each.label for each in first.designs] == ["boin", "boin (2)"]
    assert run(first.model_dump(mode="json")["request"]).results == first.results


@pytest.mark.slow
def test_ewoc_seldom_selects_a_dose_far_above_the_mtd():
    doses = [{"amount": 10 * 2**step, "unit": "mg"} for step in range(5)]
    request = study("ewoc", toxicity=(0.3, 0.5, 0.65, 0.8, 0.9), max_sample_size=18, doses=doses, dose_count=None)
    result = run(request).results[0]
    assert (result.method, sum(result.selection[2:]) < 0.05) == ("exact", True)
