import pytest

from app.core.decision import recommend
from tests.core.support import design_of, faults, flags, protocol
from tests.reference import load


@pytest.mark.parametrize("table", [t for t in load("r_packages")["decision_tables"] if t["design"] == "boin"])
def test_boundaries_match_the_r_package(table):
    resolved = design_of("boin", target=table["target"]).parameters
    assert (resolved.lambda_e, resolved.lambda_d) == pytest.approx((table["lambda_e"], table["lambda_d"]), abs=1e-10)


def test_boundaries_give_back_their_point_masses():
    settings = next(t for t in load("published")["decision_tables"] if t["id"] == "boin_0.30")["settings"]
    resolved = design_of("boin", **settings).parameters
    assert (resolved.phi_e, resolved.phi_d) == pytest.approx((0.18, 0.42), abs=1e-6)


def test_does_not_return_to_an_excluded_dose():
    decision = recommend(protocol(target=0.25, start_dose=2), "2TTT 1NNN")
    assert (decision.proposal.action, decision.action, decision.next_dose) == ("escalate", "stay", 1)
    assert flags(decision) == {"escalation_blocked": True}


@pytest.mark.parametrize(
    ("parameters", "field", "cause"),
    [
        ({"phi_e": 0.3}, "phi_e", "below the target"),
        ({"lambda_d": 0.2}, "lambda_d", "above the target"),
        ({"phi_e": 0.18, "lambda_e": 0.25}, "lambda_e", "disagree"),
        ({"target": 0.75}, "phi_d", "1.4 times the target"),
        ({"phi_e": 0.3 - 2e-9}, "phi_e", "Too close to the target"),
        ({"lambda_d": 0.3005}, "lambda_d", "Too close to the target"),
        ({"phi_d": 1 - 1e-16}, "phi_d", "at most 0.9999"),
        ({"lambda_d": 0.99}, "lambda_d", "No point mass"),
    ],
)
def test_refuses(parameters, field, cause):
    assert cause in faults(design_of, "boin", **parameters)[f"/design/{field}"]
