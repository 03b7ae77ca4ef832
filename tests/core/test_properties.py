"""What holds for every design in the registry, however untidy the trial."""

from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.core.conformance import example_protocol
from app.core.decision import recommend
from app.core.protocol import Protocol
from app.core.registry import registry
from tests.core.support import cohorts, flags

SAFETY = st.fixed_dictionaries(
    {},
    optional={
        "coherence": st.booleans(),
        "exclusion_threshold": st.just(0.8),
        "min_patients_to_escalate": st.sampled_from([0, 1, 4]),
        "stop_at_patients": st.sampled_from([3, 6]),
    },
)
MARKS = st.sampled_from(["NNN", "NNN", "TNN", "TTN", "TTT", "XXX"]) | st.text("NNNNTTXP", min_size=1, max_size=5)
# A level of None follows the recommendation.
STEPS = st.tuples(st.sampled_from([None] * 8 + [1, 2, 3, 4, 5]), st.sampled_from(["", "", "", "", "b"]), MARKS)


@st.composite
def trials(draw, design):
    doses = draw(st.sampled_from([5, 2, 1]))
    fields = {"start_dose": draw(st.integers(1, min(doses, 3))), "max_sample_size": draw(st.sampled_from([24, 10]))}
    plan = example_protocol(design, doses, draw(st.sampled_from([0.3, 0.2])), safety=draw(SAFETY), **fields)
    text, decisions = "", [recommend(plan)]
    for level, backfill, marks in draw(st.lists(STEPS, min_size=4, max_size=9)):
        text += f" {backfill}{min(level or decisions[-1].next_dose or 1, doses)}{marks}"
        decisions.append(recommend(plan, cohorts(text)))
    return plan, cohorts(text), decisions


def never_an_excluded_or_skipped_dose(plan, history, decisions):
    highest_given = 0
    for cohort, decision in zip(history, decisions[1:], strict=True):
        if cohort.tally.evaluable or cohort.tally.pending:
            highest_given = max(highest_given, cohort.dose_level)
        assert decision.mtd not in decision.excluded_doses
        if decision.next_dose is not None:
            assert decision.next_dose not in decision.excluded_doses
            assert 1 <= decision.next_dose <= min(decision.current_dose + 1, len(plan.doses))
            assert decision.next_dose <= max(highest_given + 1, plan.start_dose)


def what_is_closed_stays_closed(decisions):
    for before, after in pairwise(decisions):
        assert set(before.excluded_doses) <= set(after.excluded_doses)
        assert before.status != "stopped" or after.status == "stopped"
        assert before.status != "completed" or after.status != "enrolling"


def the_answer_is_consistent(plan, decision):
    pending = sum(dose.pending for dose in decision.doses)
    assert decision.mtd is None or decision.status == "completed"
    assert not (pending and decision.status == "completed")
    assert (decision.next_dose is not None) == (decision.status == "enrolling")
    if decision.next_dose is not None:
        # BF-BOIN's backfill does not count toward the maximum.
        enrolled = pending + sum(dose.patients - (dose.backfilled or 0) for dose in decision.doses)
        assert 1 <= decision.next_cohort_size <= plan.max_sample_size - enrolled


def safety_rules_only_lower_the_dose_and_say_so(decision):
    if decision.next_dose is not None and decision.proposal.dose_level is not None:
        assert decision.next_dose <= decision.proposal.dose_level
        assert (decision.next_dose < decision.proposal.dose_level) == any(flags(decision).values())


@pytest.mark.parametrize("design", list(registry()), ids=lambda design: design.name)
@settings(max_examples=35, derandomize=True, database=None, deadline=None)
@given(data=st.data())
def test_every_trial(design, data):
    plan, history, decisions = data.draw(trials(design))
    never_an_excluded_or_skipped_dose(plan, history, decisions)
    what_is_closed_stays_closed(decisions)
    for decision in decisions:
        the_answer_is_consistent(plan, decision)
        safety_rules_only_lower_the_dose_and_say_so(decision)

    # Under a new name the design is built afresh, with nothing tabulated by earlier trials.
    stored = Protocol.model_validate_json(plan.model_dump_json())
    with registry().including(type("Twin", (design,), {"name": "twin", "aliases": ()})):
        twin = stored.model_copy(update={"design": stored.design.model_copy(update={"name": "twin"})})
        assert recommend(twin, history).model_dump(exclude={"design"}) == decisions[-1].model_dump(exclude={"design"})
