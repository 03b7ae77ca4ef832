import pytest

from app.core.conformance import example_protocol
from app.core.decision import recommend
from app.core.pathways import pathways
from app.core.position import Position
from app.core.registry import registry
from tests.core.support import cohorts, design_of, expected, faults, flags, protocol
from tests.reference import load

REFERENCE = load("options")["titration"]


def step(history, design="boin", titration=None, **fields):
    decision = recommend(protocol(design, titration=titration or {}, **fields), cohorts(history))
    return decision.next_dose, decision.next_cohort_size


def test_every_step_is_that_of_the_boin_package_or_of_the_written_rule():
    for case in (*REFERENCE["decisions"], *REFERENCE["examples_without_peer"]):
        design = {"name": "boin", "stay_on_1_of_3": "stay_1_of_3" in case}
        design["deescalate_on_2_of_6"] = "deescalate_2_of_6" in case
        safety = {"stop_at_patients": case["stop_at"], "lowest_dose_threshold": 0.9 if case["extrasafe"] else None}
        safety["mtd_max_estimate"] = design_of("boin", target=case["target"]).lambda_d if case["bound_mtd"] else None
        sizes = {"max_sample_size": case["max_patients"], "cohort_size": case["cohort_size"]}
        titration = {} if case["titration"] else None
        plan = protocol(design, case["doses"], case["target"], titration=titration, safety=safety, **sizes)
        decision = recommend(plan, case["history"])
        going = {"dose": decision.next_dose, "patients": decision.next_cohort_size}
        assert ({"ended": True, "mtd": decision.mtd} if decision.has_ended else going) == expected(case), case


@pytest.mark.parametrize(
    ("history", "titration", "next_step"),
    [
        ("", {}, (1, 1)),
        ("1N 2N 3N 4N 5N", {}, (5, 2)),
        ("1G 2G", {"grade2_limit": None}, (3, 1)),
        ("1N 2G", {"grade2_limit": 1}, (2, 2)),
        ("1N 2N", {"highest_level": 2}, (3, 3)),
        ("1N 2T", {"highest_level": 2}, (2, 2)),
        ("1N 2N 3NNN", {"highest_level": 2}, (4, 3)),
        ("1N 2X", {}, (2, 1)),
        ("1N 2P", {}, (None, None)),
        ("1N 2T 2NX", {}, (2, 1)),
        # Two DLTs in two: the cohort is not filled.
        ("1N 2T 2TX", {}, (1, 3)),
        # A full cohort ends it, whoever asked for one.
        ("1NNN", {}, (2, 3)),
        # Toxicity that is reported once the trial has climbed on brings it back.
        ("1N 2T 3N", {}, (2, 2)),
        ("1N 2T 3N 4N", {}, (2, 2)),
        ("1G 2G 3N 4N", {}, (2, 2)),
        ("1N 2T 3N 4N 5N 5NN", {}, (2, 3)),
        ("1T 2N 3N 4T", {}, (1, 3)),
    ],
)
def test_messy_titration(history, titration, next_step):
    assert step(history, titration=titration) == next_step


def test_it_honours_the_start_dose():
    assert [step(history, start_dose=3) for history in ("", "3N", "3T 3TN")] == [(3, 1), (4, 1), (2, 3)]


@pytest.mark.parametrize("design", list(registry()), ids=lambda design: design.name)
def test_every_design_titrates_within_its_own_limit(design):
    plan = example_protocol(design, target=0.25, titration={})
    history, decision = "", recommend(plan)
    while decision.next_cohort_size == 1:
        history += f" {decision.next_dose}N"
        decision = recommend(plan, history)
        position = Position.of(plan, cohorts(history))
        limit = position.rules.design.highest_within_limit(position.evidence)
        assert limit is None or not decision.titrating or decision.next_dose <= limit
    if limit is None:
        assert (history, decision.next_dose, decision.next_cohort_size) == (" 1N 2N 3N 4N 5N", 5, 2)
        after_a_dlt = recommend(plan, "1N 2T")
        assert (after_a_dlt.next_dose, after_a_dlt.next_cohort_size, after_a_dlt.excluded_doses) == (2, 2, ())


def test_three_plus_three_goes_on_as_usual():
    histories = "1N 2N 3T", "1N 2N 3T 3NN", "1N 2N 3T 3NN 3NNN", "1N 2N 3T 3TN", "1N 2N 3T 3TN 2NN"
    assert [step(history, "3plus3") for history in histories] == [(3, 2), (3, 3), (4, 3), (2, 2), (2, 3)]


def test_the_first_dlt_closes_no_dose_by_default():
    # Under Beta(2, 1), Pr(p > 0.2) is 0.96.
    assert step("1N 2T", "mtpi2", target=0.2) == (2, 2)
    assert step("1N 2T", "mtpi2", target=0.2, safety={"exclusion_min_patients": 1}) == (1, 2)


def test_coherence_judges_the_filled_cohort():
    decision = recommend(protocol("crm", titration={}, target=0.25), "1N 2N 3N 4T 4NN")
    assert decision.next_dose <= 4
    assert Position.of(protocol("crm", titration={}, target=0.25), cohorts("1N 2T 2NN")).recent.toxic_main == (3, 1, 0)


def test_a_time_to_event_design_waits_for_each_single_patient():
    assert step("1N 2P", "tite_crm", dlt_window_days=28, safety={"min_patients_to_escalate": 0}) == (None, None)


def test_a_climb_on_unrecorded_grades_is_flagged():
    assert "grade_unrecorded" in flags(recommend(protocol(titration={}), cohorts("1N")))
    assert not flags(recommend(protocol(titration={}), "1N"))
    assert not flags(recommend(protocol(titration={"grade2_limit": None}), cohorts("1N")))


def test_pathways_show_grade_2_where_it_would_end_titration():
    branches = pathways(Position.of(protocol(titration={}), cohorts("1G")), 1)
    seen = [(each.dlts, each.grade2, each.next_dose, each.next_cohort_size) for each in branches]
    assert seen == [(0, None, 3, 1), (0, 1, 2, 2), (1, None, 2, 2)]


@pytest.mark.parametrize(
    ("fields", "pointer", "cause"),
    [
        ({"titration": {}, "cohort_size": 1}, "/titration", "one patient already"),
        ({"titration": {"highest_level": 6}}, "/titration/highest_level", "5"),
        ({"titration": {"highest_level": 1}, "start_dose": 2}, "/titration/highest_level", "start dose"),
        ({"titration": {"grade2_limit": 0}}, "/titration/grade2_limit", "1"),
    ],
)
def test_refuses_what_cannot_work(fields, pointer, cause):
    assert cause in faults(protocol, **fields)[pointer]


def test_the_patients_who_fill_a_dose_may_be_reported_with_the_one_who_called_for_them():
    histories = "1N 2TNN", "1G 2GNN", "1N 2N 3N 4N 5NNN", "1N 2NNN", "1N 2GNN", "1N 2TNNN"
    is_flagged = ["deviation" in flags(recommend(protocol(titration={}), history)) for history in histories]
    assert is_flagged == [False, False, False, True, True, True]


def test_titration_waits_even_for_backfill():
    assert step("1N b1PN", "bf_boin") == (None, None)
