import json
from pathlib import Path

import numpy as np
import pytest

from app.simulation.metrics import Truth
from tests.reference import load
from tests.simulation.support import run
from tests.support.client import study

ROOT = Path(__file__).parents[2]
# Means over 4,000 scenarios by a separate implementation, in the order of the metrics.
INDEPENDENT_TABLE = {
    "mTPI": (0.617, 0.103, 0.530, 0.132, 0.270, 0.055),
    "mTPI-2": (0.630, 0.110, 0.522, 0.138, 0.270, 0.055),
    "BOIN/CCD": (0.633, 0.117, 0.520, 0.148, 0.273, 0.055),
    "Int-CRM": (0.607, 0.118, 0.521, 0.156, 0.276, 0.051),
    "CRM": (0.627, 0.111, 0.534, 0.139, 0.273, 0.055),
    "i3+3": (0.630, 0.110, 0.522, 0.138, 0.270, 0.055),
}


@pytest.mark.parametrize(
    ("toxicity", "definition", "mtds", "above"),
    [
        ([0.1, 0.25, 0.35, 0.5], "interval", [2, 3], [4]),
        ([0.1, 0.2, 0.36, 0.5], "interval", [2], [3, 4]),
        ([0.1, 0.2, 0.36, 0.5], "closest", [3], [4]),
        ([0.2, 0.4], "closest", [1], [2]),
        ([0.1, 0.1], "interval", [2], []),
        ([0.4, 0.5], "interval", [], [1, 2]),
        ([0.6, 0.3, 0.1], "interval", [2], [1]),
    ],
)
def test_which_doses_are_the_true_mtd(toxicity, definition, mtds, above):
    truth = Truth.of(np.array([toxicity]), 0.3, (0.3 - 0.05, 0.3 + 0.05), definition)
    assert [(np.flatnonzero(mask) + 1).tolist() for mask in (truth.is_mtd, truth.is_above)] == [mtds, above]


def test_the_metrics_follow_from_the_independent_figures():
    case = load("independent")["exact_operating_characteristics"][0]
    selection, patients = case["selection"], np.array(case["patients"]) / sum(case["patients"])
    dlt_rate = sum(case["dlts"]) / sum(case["patients"])
    expected = [selection[1], sum(selection[2:]), patients[1], sum(patients[2:]), dlt_rate, case["no_selection"]]
    metrics = run(study(case["design"], toxicity=case["toxicity"])).results[0].metrics
    assert list(dict(metrics).values()) == pytest.approx(expected, abs=1e-8)


def test_the_paper_s_study_agrees_with_the_independent_one_and_with_the_manual():
    results = run(json.loads((ROOT / "examples/paper-study.json").read_text()))
    manual = (ROOT / "docs/statistician/paper-study.md").read_text()
    for row in results.summary:
        spreads = list(dict(row.metrics).values())
        for spread, expected in zip(spreads, INDEPENDENT_TABLE[row.design], strict=True):
            assert abs(spread.mean - expected) < 3 * spread.sd * np.sqrt(1 / 1000 + 1 / 4000) + 0.0005
        own = [result.metrics.correct_selection for result in results.results if result.design == row.design]
        assert (spreads[0].mean, spreads[0].sd) == pytest.approx((np.mean(own), np.std(own, ddof=1)))
        assert " | ".join([row.design, *(f"{spread.mean:.3f} ({spread.sd:.2f})" for spread in spreads)]) in manual
