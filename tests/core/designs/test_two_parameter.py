"""BLRM and EWOC, against adaptive integration in their published parameters."""

import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.optimize import minimize_scalar
from scipy.special import expit, log_expit, logit

from app.core.amendment import Amendment
from app.core.cohorts import Cohort
from app.core.conformance import example_protocol
from app.core.decision import recommend
from app.core.registry import registry
from app.trial.amendments import AmendmentDraft
from app.trial.history import History
from tests.core.support import cohorts, design_of, evidence, faults, flags, message, protocol
from tests.reference import load

AMOUNTS = np.array([10, 20, 30])
BLRM = {"name": "blrm", "reference_dose": {"amount": 20, "unit": "mg"}}
DATA = {
    "typical": ([3, 9, 6], [0, 2, 3]),
    "no DLT in 60": ([3, 3, 54], [0, 0, 0]),
    "all DLTs": ([60, 0, 0], [60, 0, 0]),
    "a cliff": ([30, 30, 0], [0, 30, 0]),
}


def log_likelihood(logits, patients, dlts):
    return np.dot(dlts, log_expit(logits)) + np.dot(np.subtract(patients, dlts), log_expit(-logits))


def expectations(log_density, quantities, outer, inner, breaks, data):
    """Nested adaptive quadrature. `breaks(outer)` are where the quantities jump."""
    patients, dlts = map(np.array, data)
    scale = log_likelihood(logit(np.clip(dlts / np.maximum(patients, 1), 1e-9, 1 - 1e-9)), patients, dlts)

    def across(o):
        mode = minimize_scalar(lambda i: -log_density(o, i), bounds=inner, method="bounded").x
        points = sorted(p for p in (*breaks(o), mode) if inner[0] < p < inner[1])
        weigh = lambda i: np.exp(log_density(o, i) - scale) * np.append(1, quantities(o, i))  # noqa: E731
        return quad_vec(weigh, *inner, points=points, epsrel=1e-6, epsabs=1e-30)[0]

    total = quad_vec(across, *outer, epsrel=1e-5, epsabs=0)[0]
    return total[1:] / total[0]


@pytest.mark.parametrize("name", DATA)
@pytest.mark.slow
def test_blrm_agrees_with_adaptive_integration(name):
    design = design_of(doses=3, **BLRM, correlation=0.3)
    ours, chances = design.estimate(evidence(*DATA[name])), design.interval_probabilities(evidence(*DATA[name]))
    x, precision = np.log(AMOUNTS / 20), np.linalg.inv([[4, 0.6], [0.6, 1]])
    cuts = logit(np.array([[0.25], [0.35]]))

    def log_density(b, a):
        z = np.array([a - logit(0.3), b])
        return log_likelihood(a + np.exp(b) * x, *DATA[name]) - z @ precision @ z / 2

    def quantities(b, a):
        logits = a + np.exp(b) * x
        return np.vstack([expit(logits), logits < cuts]).ravel()

    found = expectations(
        log_density, quantities, (-7, 7), (-18, 22), lambda b: (cuts - np.exp(b) * x).ravel(), DATA[name]
    )
    means, under, not_over = found.reshape(3, 3)
    assert ours[:, 0] == pytest.approx(means, abs=1e-4)
    assert pytest.approx(np.array([under, not_over - under, 1 - not_over]), abs=1e-4) == chances.T


@pytest.mark.parametrize("name", DATA)
@pytest.mark.slow
def test_ewoc_agrees_with_adaptive_integration(name):
    design, data = design_of("ewoc", doses=3, mtd_prior=(2, 1.5)), evidence(*DATA[name])

    # Rho is integrated on the log scale, where its approach to 0 is smooth.
    def logits(log_rho, mtd):
        start = log_rho - np.log1p(-np.exp(log_rho))
        return start + (logit(0.3) - start) * AMOUNTS / mtd

    def log_density(log_rho, mtd):
        return log_likelihood(logits(log_rho, mtd), *DATA[name]) + log_rho + np.log(mtd) + 0.5 * np.log(60 - mtd)

    def quantities(log_rho, mtd):
        return np.append(expit(logits(log_rho, mtd)), mtd < AMOUNTS)

    means, beyond = expectations(
        log_density, quantities, (-45, np.log(0.3)), (0, 60), lambda _: AMOUNTS, DATA[name]
    ).reshape(2, 3)
    assert design.estimate(data)[:, 0] == pytest.approx(means, abs=1e-4)
    assert 1 - design.posterior(data).probability_below(0.3) == pytest.approx(beyond, abs=1e-4)
    assert max(design.propose(data)[0], 0) == (beyond <= 0.25).sum()


def test_intervals_agree_with_importance_sampling():
    random, data = np.random.default_rng(0), DATA["typical"]
    a, b = random.normal([logit(0.3), 0], [2, 1], (400_000, 2)).T
    rho, mtd = random.uniform([0, 0], [0.3, 60], (400_000, 2)).T
    curves = {
        "blrm": a + np.exp(b) * np.log(AMOUNTS / 20)[:, None],
        "ewoc": logit(rho) + (logit(0.3) - logit(rho)) * AMOUNTS[:, None] / mtd,
    }
    for parameters in (BLRM, {"name": "ewoc"}):
        logits = curves[parameters["name"]]
        weights = np.exp(log_likelihood(logits, *data))
        expected = np.quantile(expit(logits), [0.025, 0.975], axis=1, weights=weights, method="inverted_cdf").T
        assert design_of(doses=3, **parameters).estimate(evidence(*data))[:, 1:] == pytest.approx(expected, abs=0.004)


def test_neuenschwander_2008():
    trial = next(each for each in load("published")["trials"] if each["id"] == "neuenschwander2008")
    prior, doses = (
        trial["settings"]["blrm"],
        [{"amount": amount, "unit": "mg"} for amount in trial["settings"]["doses"]],
    )
    design = {"name": "blrm", "reference_dose": doses[-1], "correlation": prior["cov"] / np.prod(prior["sd"])}
    design |= dict(
        zip(
            ("intercept_mean", "log_slope_mean", "intercept_sd", "log_slope_sd"),
            prior["mean"] + prior["sd"],
            strict=True,
        )
    )
    history = [Cohort(dose_level=c["dose"], patients=c["n"], dlts=c["dlt"]) for c in trial["cohorts"]]
    closest = recommend(protocol(design | {"selection": "closest"}, doses), history)
    assert [dose.estimate for dose in closest.doses] == pytest.approx(
        trial["software_output"]["bcrm_mcmc_blrm_mean"], abs=0.01
    )
    assert closest.proposal.dose_level == trial["published"]["blrm_closest_to_target"]
    controlled = recommend(protocol(design | {"epsilon1": 0.1}, doses), history)
    level = controlled.proposal.dose_level
    assert controlled.doses[level - 1].prob_overdose <= 0.25 < controlled.doses[level].prob_overdose
    assert level < 7


@pytest.mark.parametrize(("design", "outcomes"), [(BLRM, "1TTN"), ({"name": "ewoc", "max_dose": 30}, "1TTN")])
def test_with_no_dose_within_the_overdose_limit_the_trial_stops_for_good(design, outcomes):
    decision = recommend(protocol(design, 3), outcomes)
    assert (decision.status, decision.mtd, list(flags(decision))) == ("stopped", None, ["design_stop"])
    assert "overdose limit" in message(decision, "design_stop")
    assert recommend(protocol(design, 3), f"{outcomes} 1NNNNNNNNN").status == "stopped"


@pytest.mark.parametrize(
    ("design", "pointer"),
    [
        ({"name": "blrm"}, "/design/reference_dose"),
        ({"name": "blrm", "reference_dose": 20}, "/design/reference_dose"),
        ({"name": "blrm", "reference_dose": {"amount": 20, "unit": "mcg"}}, "/design/reference_dose/unit"),
        ({"name": "blrm", "reference_dose": {"amount": 20_000, "unit": "mg"}}, "/design/reference_dose/amount"),
        ({"name": "ewoc", "min_dose": 11}, "/design/min_dose"),
        ({"name": "ewoc", "max_dose": 49}, "/design/max_dose"),
    ],
)
def test_refusals(design, pointer):
    assert list(faults(protocol, design)) == [pointer]


def test_a_second_mode_is_not_missed():
    doses = [{"amount": round(1.1**k, 3), "unit": "mg"} for k in range(30)]
    prior = {"intercept_mean": 10, "log_slope_mean": -3, "correlation": 0.9}
    design = design_of("blrm", doses, reference_dose={"amount": 1570.437, "unit": "mg"}, **prior)
    data = evidence([0] * 6 + [137, 163] + [0] * 22, [0] * 6 + [27, 37] + [0] * 22)
    assert design.interval_probabilities(data)[13, 2] == pytest.approx(0.997, abs=0.001)  # From a dense grid.


def test_it_waits_for_a_patient_who_could_put_the_lower_dose_past_the_limit():
    doses = [{"amount": amount, "unit": "mg"} for amount in (10, 20, 40, 80, 160)]
    assert [recommend(protocol("ewoc", doses), cohorts(f"1NNN 2TTT{last}")).action for last in "PT"] == ["wait", "stop"]


def test_a_start_dose_past_the_limit_is_flagged():
    assert [list(flags(recommend(protocol(BLRM, start_dose=level)))) for level in (1, 5)] == [["risky_start"]] * 2
    assert not flags(recommend(protocol(BLRM | {"reference_dose": {"amount": 200, "unit": "mg"}})))


def test_leaving_closest_brings_the_overdose_limit_back():
    history = History([Amendment(protocol=protocol(BLRM | {"selection": "closest"}))])
    amended = AmendmentDraft(design={"selection": "target_interval"}).resolve(history)
    assert amended.protocol.design.parameters["max_overdose_probability"] == 0.25


@pytest.mark.parametrize(
    ("design", "history", "level"),
    [("blrm", "1NNN{} 2NNNNNN 3NNN 4TNN 4TNNNNN", 4), ("ewoc", "1NN{} 2TNN 2NNN 3TTN 2TNNNNNNNN 2NNN 2N", 2)],
)
def test_the_manual_s_examples_of_a_dlt_that_raises_the_dose(design, history, level):
    plan = example_protocol(registry().find(design), max_sample_size=30)
    assert [recommend(plan, history.format(mark)).next_dose for mark in "NT"] == [level, level + 1]
