"""The settings that are off unless a protocol asks for them."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from app.core.cohorts import parse_outcomes
from app.core.decision import recommend
from app.core.decision_table import decision_table
from app.core.position import Position
from tests.core.support import cohorts, design_of, expected, faults, flags, message, one_cohort_a_dose, protocol
from tests.reference import load

BOIN, VIOLA = load("options")["titration"], load("options")["viola"]
STOP = {"rate": 0.3, "probability": 0.72}


def test_selections_are_those_of_the_boin_package():
    for case in BOIN["selections"]:
        safety = {"lowest_dose_threshold": 0.9 if case["extrasafe"] else None}
        safety["mtd_max_estimate"] = design_of("boin", target=case["target"]).lambda_d if case["bound_mtd"] else None
        plan = protocol("boin", len(case["patients"]), case["target"], sum(case["patients"]), safety=safety)
        assert recommend(plan, one_cohort_a_dose(case)).mtd == expected(case), case


@pytest.mark.parametrize("case", BOIN["boundaries"], ids=lambda case: case["target"])
def test_boundaries_are_those_of_the_boin_package(case):
    plan = protocol(target=case["target"], safety={"lowest_dose_threshold": 0.9})
    design, rows = design_of("boin", target=case["target"]), decision_table(plan, max_patients=18).rows
    assert (design.lambda_e, design.lambda_d) == pytest.approx((case["lambda_e"], case["lambda_d"]), abs=1e-10)

    def stops(row):
        return "lowest_dose_stop" in flags(recommend(plan, "1" + "T" * row.dlts + "N" * (row.patients - row.dlts)))

    for name, edge, holds in (
        ("escalate_at_most", max, lambda row: row.action == "escalate"),
        ("deescalate_at_least", min, lambda row: row.action == "deescalate"),
        ("eliminate_at_least", min, lambda row: row.exclude),
        ("extrasafe_stop_at_least", min, stops),
    ):
        found = [[row.dlts for row in rows if row.patients == size and holds(row)] for size in range(1, 19)]
        assert [edge(dlts, default=None) for dlts in found] == case[name]


@pytest.mark.parametrize(("so_far", "name"), [("", "from_the_start"), ("3NNN 4NNN", "after_3NNN_4NNN")])
def test_every_pathway_of_the_viola_trial(so_far, name):
    setting = VIOLA["setting"]
    design = {"name": "crm", "skeleton": setting["skeleton"], "sigma": setting["prior_variance"] ** 0.5}
    safety = {key: setting[key] for key in ("coherence_scope", "model_stop", "stop_at_patients")}
    plan = protocol(design, 7, setting["target"], start_dose=3, safety=safety | {"exclusion_min_patients": 1000})
    for pathway in VIOLA[name]:
        position, doses = Position.of(plan, parse_outcomes(so_far)), []
        for dlts in pathway[1::2]:
            doses.append(level := position.next_dose)
            if level:
                position = position.after(*parse_outcomes(f"{level}{'T' * dlts}{'N' * (3 - dlts)}"))
        assert [*doses, position.next_dose] == pathway[::2]


@pytest.mark.parametrize(
    ("history", "safety", "without", "with_it"),
    [
        ("1NNN 2NNN 3TTN 3NNN", {"coherence_scope": "dose"}, 4, 3),
        ("1NNN 2NNN 3NNN 4TNN 1NNN", {"no_skipping_from": "highest_tried"}, 2, 5),
        # One patient is no step to the dose above.
        ("1NNN 2NNN 3NNN 4N 1NNN", {"no_skipping_from": "highest_tried"}, 2, 4),
    ],
)
def test_crm_with_and_without_a_setting(history, safety, without, with_it):
    doses = [recommend(protocol("crm", safety=settings), history).next_dose for settings in ({}, safety)]
    assert doses == [without, with_it]


def test_the_dose_s_whole_rate_holds_an_interval_design_back_too():
    decision = recommend(protocol("3plus3", target=0.15, safety={"coherence_scope": "dose"}), "1TNN 1NNN")
    assert (decision.next_dose, flags(decision)) == (1, {"coherence": True})
    assert "1 DLT in 6 patients" in message(decision, "coherence")


def test_no_amount_is_more_than_the_ratio_times_the_highest_given():
    free = {"no_skipping": False}
    assert recommend(protocol("crm", safety=free), "1NNN").next_dose > 2
    limited = protocol("crm", safety=free | {"max_dose_ratio": 2})
    assert [recommend(limited, history).next_dose for history in ("1NNN", "1NNN 2NNN", "1NNN 2NNN 1NNN")] == [2, 4, 4]


def test_a_stop_at_the_lowest_dose_waits_for_patients_who_could_undo_it():
    # Pr(p > 0.3) is 0.916 after 2 in 3, 0.837 after 2 in 4, and 0.969 after 3 in 4.
    plan = protocol("tite_boin", dlt_window_days=28, safety={"lowest_dose_threshold": 0.9, "exclusion_threshold": 0.99})
    histories = "1TTN", "1TTN 1NNN", "1TTNP", "1TTTP", "1TT"
    statuses = [recommend(plan, cohorts(history)).status for history in histories]
    assert statuses == ["stopped", "stopped", "waiting", "stopped", "enrolling"]
    assert "lowest_dose_stop_pending" in flags(recommend(plan, cohorts("1TTNP")))


def test_the_curve_s_probability_agrees_with_adaptive_integration():
    position = Position.of(protocol("crm"), parse_outcomes("1TTN 1TNN"))
    design = position.rules.design
    first = design.parameters.skeleton[0]

    def density(theta):
        risk = first ** np.exp(theta)
        return risk**3 * (1 - risk) ** 3 * norm.pdf(theta, scale=1.34**0.5)

    chance = quad(density, -12, np.log(np.log(0.3) / np.log(first)))[0] / quad(density, -12, 12, points=[-1, 0])[0]
    assert design.prob_lowest_dose_above(position.evidence, 0.3)[0] == pytest.approx(chance, abs=1e-5)


def test_a_two_parameter_curve_can_stop_and_bound_the_mtd():
    lenient = {"exclusion_min_patients": 100}
    design = {"name": "blrm", "reference_dose": {"amount": 50, "unit": "mg"}, "selection": "closest"}
    assert recommend(protocol(design, safety=lenient), "1TTT 1TTN").status == "enrolling"
    assert "model_stop" in flags(recommend(protocol(design, safety=lenient | {"model_stop": STOP}), "1TTT 1TTN"))
    bounded = protocol(design, max_sample_size=6, safety=lenient | {"mtd_max_estimate": 0.35})
    assert (recommend(bounded, "1TTT 1TTN").mtd, recommend(bounded, "1NNN 2NNN").mtd) == (None, 2)


def test_the_mtd_that_one_rule_falls_back_on_must_satisfy_the_other():
    history, bound = "1NNNNNN 2NNN 3TTNNN", {"mtd_max_estimate": 0.35}
    settings = {}, bound, bound | {"mtd_min_patients": 4}
    decisions = [recommend(protocol(max_sample_size=14, safety=each), history) for each in settings]
    assert [decision.mtd for decision in decisions] == [3, 2, 1]
    assert "30 mg, has an estimated DLT rate of 40.2%" in message(decisions[1], "mtd_estimate_limit")


def test_crm_can_keep_at_or_below_the_target():
    for history in ("1NNN 2NNN 3TNN", "1NNN 2TNN", "1TTN", "1NNN 2NNN 3NNN 4TNN 4TNN"):
        plan = protocol({"name": "crm", "selection": "at_or_below_target"})
        decision = recommend(plan, history)
        assert decision.proposal.dose_level == max(sum(dose.estimate <= 0.3 for dose in decision.doses), 1)
    assert [recommend(each, "1NNN 2TNN").proposal.dose_level for each in (protocol("crm"), plan)] == [3, 2]


@pytest.mark.parametrize("name", ["boin", "tite_boin", "bf_boin"])
@pytest.mark.parametrize(
    ("switch", "target", "cell", "action"),
    [("stay_on_1_of_3", 0.25, (3, 1), "stay"), ("deescalate_on_2_of_6", 0.3, (6, 2), "deescalate")],
)
def test_an_exception_changes_one_cell_of_the_table(name, switch, target, cell, action):
    def table(**parameters):
        plan = protocol({"name": name, **parameters}, target=target, dlt_window_days=28)
        return {(row.patients, row.dlts): row.action for row in decision_table(plan, with_pending=False).rows}

    assert table(**{switch: True}) == table() | {cell: action} != table()


def test_tite_boin_heeds_the_exceptions_with_patients_pending():
    def action(target, switch, history):
        plan = protocol({"name": "tite_boin", switch: True}, target=target, dlt_window_days=28)
        return recommend(plan, cohorts(history)).action

    assert action(0.25, "stay_on_1_of_3", "1NNN 2TNP") == "wait"
    assert action(0.3, "deescalate_on_2_of_6", "1NNN 2TNN 2TNP") == "deescalate"


@pytest.mark.parametrize(
    ("design", "fields", "pointer", "cause"),
    [
        ("boin", {"safety": {"model_stop": STOP}}, "/safety/model_stop", "fits no curve"),
        ("crm", {"safety": {"model_stop": {"rate": 0.01, "probability": 0.5}}}, "/safety/model_stop", "prior alone"),
        ("boin", {"safety": {"lowest_dose_threshold": 0.05}}, "/safety/lowest_dose_threshold", "no offset"),
        ({"name": "boin12", "futility_cutoff": 0.1}, {}, "/design/futility_cutoff", "0.5"),
        ("boin", {"safety": {"max_dose_ratio": 1.8}}, "/safety/max_dose_ratio", "20 mg is 2 times 10 mg"),
        ("boin", {"safety": {"mtd_max_estimate": 0.2}}, "/safety/mtd_max_estimate", "at least the target"),
        (
            "crm",
            {"safety": {"no_skipping": False, "no_skipping_from": "highest_tried"}},
            "/safety/no_skipping_from",
            "only while no_skipping",
        ),
        ({"name": "boin", "stay_on_1_of_3": True}, {"target": 0.08}, "/design/stay_on_1_of_3", "exclude"),
        ({"name": "boin", "deescalate_on_2_of_6": True}, {"target": 0.5}, "/design/deescalate_on_2_of_6", "escalate"),
    ],
)
def test_refuses_what_cannot_work(design, fields, pointer, cause):
    assert cause in faults(protocol, design, **fields)[pointer]
