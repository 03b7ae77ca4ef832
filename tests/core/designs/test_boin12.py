import pytest

from app.core.cohorts import Cohort, parse_outcomes
from app.core.decision import recommend
from app.core.decision_table import decision_table
from app.core.pathways import pathways
from app.core.position import Position
from tests.core.support import cohorts, expected, faults, flags, protocol, verdict
from tests.reference import load

REFERENCE = load("options")["boin12"]
JOINT = {"name": "boin12", "utility_neither": 30, "utility_both": 50}
# The package goes on after it should have stopped at level 1. Here no later cohort restarts a stopped trial.
STOPPED_BEFORE = {
    "1TTT 1NNN 1NNN": "early_stop",
    "1TTT 1NNN 1NNN 2NNT 3NNN 4TTT 3TTN": "early_stop",
    "1TTT 1NNN 1NNN 2NNT 3NNN 4NEE 4BNT": "early_stop",
    "1NNT 1NTN 1TNN 1NNN": "design_stop",
    "1TNT 1NNN 1NTN 1NNN": "design_stop",
}


def plan_of(case, size=200):
    settings = dict(REFERENCE["settings"][case["settings"]])
    target = settings.pop("dlt_limit")
    return protocol({"name": "boin12", **settings}, case.get("doses", 5), target, size)


def with_every_dose_open(plan, history):
    """The design, and its evidence."""
    position = Position.of(plan, parse_outcomes(history, plan))
    position.evidence.highest_open[:] = len(plan.doses)
    return position.rules.design, position.evidence


def test_decisions_and_desirabilities_are_the_reference_s():
    for case in REFERENCE["decisions"]:
        plan, history = plan_of(case), case["history"]
        decision = recommend(plan, history)
        assert [dose.desirability for dose in decision.doses] == pytest.approx(case["desirability"], abs=1e-6)
        if history in STOPPED_BEFORE and expected(case) != "stop":
            design, evidence = with_every_dose_open(plan, history)
            assert (design.propose(evidence)[0], STOPPED_BEFORE[history] in flags(decision)) == (expected(case), True)
        else:
            assert verdict(decision) == expected(case), case


def test_selections_are_the_reference_s():
    for case in REFERENCE["selections"]:
        plan = plan_of(case, sum(map(str.isalpha, history := case["history"])))
        decision = recommend(plan, history)
        if history in STOPPED_BEFORE and expected(case):
            design, evidence = with_every_dose_open(plan, history)
            assert design.select_obd(evidence, design.select_mtd(evidence))[0] == expected(case)
            assert STOPPED_BEFORE[history] in flags(decision)
        else:
            assert decision.obd == expected(case), case


def test_the_rank_table_is_the_package_s():
    rows = decision_table(plan_of({"settings": "A"}), max_patients=9).desirability_rows
    assert sorted([r.patients, r.dlts, r.responses, r.rank] for r in rows) == sorted(REFERENCE["rank_table"]["rows"])


def test_the_table_tells_joint_counts_apart_when_they_matter():
    rows = decision_table(protocol(JOINT, target=0.35), max_patients=3).desirability_rows
    apart, together = (row for row in rows if (row.dlts, row.responses) == (1, 1))
    # Utilities of 100 + 0 + 30, against 50 + 30 + 30.
    assert (apart.responses_with_dlt, together.responses_with_dlt, apart.rank > together.rank) == (0, 1, True)


def test_a_missing_response_is_pending():
    plan = protocol("boin12", target=0.35, max_sample_size=6)
    for history in (cohorts("1EEN"), [Cohort(dose_level=1, patients=3, dlts=0)], cohorts("1EEE 1EEN")):
        decision = recommend(plan, history)
        assert (decision.status, decision.next_dose, decision.mtd, decision.obd) == ("waiting", None, None, None)
        assert "pending_responses" in flags(decision)
        assert decision.doses[0].desirability is None


def test_a_stop_for_toxicity_waits_for_no_response():
    decision = recommend(protocol("boin12", target=0.35), cohorts("1TTT"))
    assert (decision.status, decision.explanation.endswith("for toxicity. No dose is selected.")) == ("stopped", True)


def test_a_stop_for_lack_of_response_is_not_put_down_to_toxicity():
    decision = recommend(protocol("boin12", 1, 0.35), "1NNN 1NNN 1NNN")
    assert (decision.status, decision.doses[0].futile) == ("stopped", True)
    assert "lack of response" in decision.explanation
    assert "for toxicity" not in decision.explanation


def test_counts_must_be_split_only_if_the_utilities_need_it():
    history = [Cohort(dose_level=1, patients=3, dlts=1, responses=2)]
    assert recommend(protocol("boin12", target=0.35), history).next_dose == 1
    assert "utilities" in faults(recommend, protocol(JOINT), history)["/0/responses_with_dlt"]


@pytest.mark.parametrize(("design", "count"), [("boin12", 16), (JOINT, 20)])
def test_pathways_cover_every_outcome(design, count):
    plan = protocol(design, target=0.35)
    branches = pathways(Position.start(plan), 1)
    assert len(branches) == count
    for each in branches:
        both = max(each.dlts + each.responses - 3, 0) if each.responses_with_dlt is None else each.responses_with_dlt
        marks = "B" * both + "T" * (each.dlts - both) + "E" * (each.responses - both)
        assert each.next_dose == recommend(plan, f"1{marks:N<3}").next_dose


def test_a_dlt_can_raise_the_dose_unless_coherence_is_on():
    """The manual's example."""
    plain, coherent = (protocol("boin12", safety={"coherence": each}) for each in (False, True))
    fewer, more = recommend(plain, "1EEE 1NNN"), recommend(plain, "1EEE 1NNT")
    assert (fewer.next_dose, more.next_dose, flags(more)) == (1, 2, {"escalating_despite_dlts": False})
    assert recommend(coherent, "1EEE 1NNT").next_dose == 1
