"""The sample-size search, against a separate study at each size."""

from statistics import fmean, stdev

import pytest

from app.core.faults import InvalidInput
from app.reports.search_results import findings, headline
from app.simulation import runner
from app.simulation.request import SampleSizeSearch
from app.simulation.results import SizePoint
from app.simulation.search import conclusion
from tests.simulation.support import run
from tests.support.client import study

CURVES = [(0.05, 0.12, 0.3, 0.5), (0.3, 0.45, 0.6, 0.7), (0.02, 0.06, 0.12, 0.3)]
SCENARIOS = [{"toxicity": curve} for curve in CURVES]


def searching(*designs, search, **fields):
    return study(*designs, **{"scenarios": SCENARIOS, "max_sample_size": 12} | fields, sample_size_search=search)


@pytest.mark.parametrize(("over", "combine", "wanted"), [("mean", fmean, 0.55), ("worst", min, 0.5)])
def test_the_answer_is_the_first_size_at_which_the_exact_engine_reaches_the_goal(over, combine, wanted):
    pairs = {"name": "mtpi2", "own_protocol": {"cohort_size": 2}}
    results = run(searching("boin", pairs, search={"correct_selection": wanted, "over": over, "largest": 25}))
    for found, cohort in zip(results.sample_size_search, (3, 2), strict=True):
        shares = {}
        for size in range(cohort, 26, cohort):
            alone = study(found.design, scenarios=SCENARIOS, cohort_size=cohort, max_sample_size=size, method="exact")
            shares[size] = combine(row.metrics.correct_selection for row in run(alone).results)
        assert {point.max_sample_size: point.probability for point in found.curve} == pytest.approx(shares)
        smallest = min(size for size, share in shares.items() if share >= wanted)
        assert cohort < smallest == found.sample_size == found.possibly_from == found.clearly_from


def test_an_obd_design_is_judged_on_its_obd():
    scenarios = [{"toxicity": CURVES[2], "response": (0.1, 0.6, 0.3, 0.2)}]
    request = searching("boin12", search={"correct_selection": 0.5, "smallest": 12, "largest": 12}, scenarios=scenarios)
    results = run(request | {"trials": 500})
    (found,), (row,) = results.sample_size_search, results.results
    assert (found.selecting, found.curve[0].probability) == ("obd", row.correct_obd)
    assert row.correct_obd != row.metrics.correct_selection


def test_the_standard_error_is_the_spread_between_seeds():
    request = searching(
        search={"correct_selection": 0.5, "smallest": 9, "largest": 9}, method="monte_carlo", trials=200
    )
    points = [run(request | {"seed": seed}).sample_size_search[0].curve[0] for seed in range(40)]
    spread = stdev(point.probability for point in points)
    assert fmean(point.standard_error for point in points) == pytest.approx(spread, rel=0.3)


def test_sizes_too_large_for_the_exact_engine_are_sampled(monkeypatch):
    monkeypatch.setitem(runner.STATE_BUDGETS, "auto", 200)
    curve = run(searching(search={"correct_selection": 0.5, "largest": 21}, trials=200)).sample_size_search[0].curve
    assert [(point.method, point.standard_error is None) for point in (curve[0], curve[-1])] == [
        ("exact", True),
        ("monte_carlo", False),
    ]


@pytest.mark.parametrize(
    ("shares", "error", "sizes", "words"),
    [
        (
            (0.5, 0.62, 0.58, 0.7),
            None,
            (6, 12, 6, 6),
            "falls below the goal again at a larger size. It stays there only",
        ),
        ((0.5, 0.62, 0.58), None, (6, None, 6, 6), "The largest size tried misses"),
        ((0.5, 0.59, 0.61, 0.7), 0.01, (9, 9, 6, 12), "could be any size from 6 to 12"),
        ((0.5, 0.59), 0.01, (None, None, 6, None), "6 patients may reach the goal, but no size tried clearly does"),
        ((0.5, 0.55, 0.4), None, (None,) * 4, "no size up to 9 reaches it At best, with 6 patients"),
    ],
)
def test_dips_and_noise_are_owned_up_to(shares, error, sizes, words):
    same = {"standard_error": error, "method": "exact", "worst_scenario": "A", "worst_probability": 0}
    points = [
        SizePoint(max_sample_size=3 * cohorts, probability=share, selection_above_mtd=0, mean_patients=3, **same)
        for cohorts, share in enumerate(shares, start=1)
    ]
    found = conclusion("boin", points, 0.6)
    assert (found.sample_size, found.holds_from, found.possibly_from, found.clearly_from) == sizes
    assert words in " ".join([headline(found), *findings(found, SampleSizeSearch(correct_selection=0.6))])


@pytest.mark.parametrize(
    ("search", "fields", "cause"),
    [
        ({"smallest": 30, "largest": 20}, {}, "largest: It leaves no size"),
        ({"largest": 1000}, {}, "333 sizes for boin; the limit is 100"),
        ({}, {"random_scenarios": {"count": 5000}}, "designs times sizes times scenarios"),
        ({}, {"trials": 10_000_000}, "fewer trials, sizes"),
        ({"correct_selection": 60}, {}, "Did you mean 0.60"),
    ],
)
def test_a_search_that_cannot_be_run_is_refused(search, fields, cause):
    with pytest.raises(InvalidInput, match=cause):
        run(searching(search={"correct_selection": 0.6} | search, **fields))
