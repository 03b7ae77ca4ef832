"""i3+3, EWOC and BLRM, against the outputs of outside R code."""

import numpy as np
import pytest

from app.core.decision import recommend
from app.core.decision_table import decision_table
from app.core.design import STOP
from tests.core.support import design_of, evidence, protocol
from tests.reference import load

I3PLUS3, EWOC, BLRM = (load("outside")[name] for name in ("i3plus3", "ewoc", "blrm"))
CELLS = {"E": ("escalate", False), "S": ("stay", False), "D": ("deescalate", False), "DU": ("deescalate", True)}

each_ewoc_fit = pytest.mark.parametrize("fit", EWOC["fits"], ids=lambda fit: str(fit["mtd_quantile"]))


def tolerance(standard_error, agreement):
    """Four Monte Carlo errors, or the bound recorded with the figure if that is tighter.

    By chance, one of the 68 sampled figures would be past four errors at most once in 200, and past three once in 6.
    """
    return min(4 * standard_error, agreement)


def ladder(amounts):
    return [{"amount": amount, "unit": "mg"} for amount in amounts]


def margins(target, interval):
    return {"epsilon1": target - interval[0], "epsilon2": interval[1] - target}


def ewoc(fit, amounts):
    """The design and the fit's data, on a ladder that may have further, untried doses."""
    prior = {key: fit[key] for key in ("min_dose", "max_dose", "rho_prior", "mtd_prior")}
    design = design_of("ewoc", ladder(amounts), fit["target"], feasibility=EWOC["feasibility"], **prior)
    counts = (dict(zip(fit["amounts"], fit[key], strict=True)) for key in ("patients", "dlts"))
    return design, evidence(*([count.get(amount, 0) for amount in amounts] for count in counts))


@pytest.mark.parametrize("table", I3PLUS3["tables"], ids=lambda table: str(table["target"]))
def test_the_i3plus3_table_matches_find(table):
    plan = protocol({"name": "i3plus3", **margins(table["target"], table["interval"])}, target=table["target"])
    ours = {(row.patients, row.dlts): (row.action, row.exclude) for row in decision_table(plan, 3, 30).rows}
    assert ours == {
        (int(patients), dlts): CELLS[cell]
        for patients, cells in table["actions"].items()
        for dlts, cell in enumerate(cells.split())
    }


@each_ewoc_fit
def test_ewoc_means_match_the_ewoc_package(fit):
    design, data = ewoc(fit, fit["amounts"])
    assert design.estimate(data)[:, 0].tolist() == [
        pytest.approx(mean, abs=tolerance(error, EWOC["agreement"]["mean"]))
        for mean, error in zip(fit["mean"], fit["standard_error"]["mean"], strict=True)
    ]


@each_ewoc_fit
def test_ewoc_reaches_its_limit_at_the_packages_quantile(fit):
    # Untried doses leave the posterior as it is. With one on each side of the quantile, only the lower is feasible.
    reach = tolerance(fit["standard_error"]["mtd_quantile"], EWOC["agreement"]["mtd_quantile"])
    below, above = fit["mtd_quantile"] - reach, fit["mtd_quantile"] + reach
    amounts = sorted([*fit["amounts"], below, above])
    design, data = ewoc(fit, amounts)
    assert design.propose(data)[0] == amounts.index(below) + 1


@each_ewoc_fit
def test_ewoc_proposes_the_highest_dose_up_to_the_packages_quantile(fit):
    # Where there is none we stop, which the package never does.
    design, data = ewoc(fit, fit["amounts"])
    assert design.propose(data)[0] == (np.less_equal(fit["amounts"], fit["mtd_quantile"]).sum() or STOP)


@pytest.mark.parametrize(
    ("ours", "theirs"), [("estimate", "mean"), ("prob_underdose", "prob_underdose"), ("prob_overdose", "prob_overdose")]
)
def test_blrm_matches_oncobayes2(ours, theirs):
    setting, target = BLRM["setting"], 0.3  # Any target within the interval gives the same figures.
    design = {
        "name": "blrm",
        "reference_dose": {"amount": setting["reference_dose"], "unit": "mg"},
        **{key: setting[key] for key in ("intercept_mean", "intercept_sd", "log_slope_mean", "log_slope_sd")},
        **margins(target, setting["target_interval"]),
    }
    decision = recommend(protocol(design, ladder(setting["amounts"]), target), setting["outcomes"])
    assert {dose.amount: getattr(dose, ours) for dose in decision.doses} == {
        dose["amount"]: pytest.approx(dose[theirs], abs=tolerance(dose["standard_error"][theirs], BLRM["agreement"]))
        for dose in BLRM["doses"]
    }
