"""Designs with a start, sizes or titration of their own."""

import pytest

from app.core.faults import InvalidInput, parse
from app.core.protocol import make_protocol
from app.core.registry import registry
from app.simulation.request import SimulationRequest
from app.simulation.study import Study, TrialSource, plan_study
from tests.simulation.support import figures, run
from tests.support.client import ladder, study

TITRATION = {"grade2_limit": None}


@pytest.mark.parametrize(
    ("own", "shared"),
    [
        ({"start_dose": 2, "cohort_size": 2, "max_sample_size": 10}, {}),
        ({"titration": TITRATION}, {}),
        ({"without_titration": True}, {"titration": TITRATION}),
    ],
)
def test_a_variant_gives_what_a_study_of_its_own_gives(own, shared):
    results = run(study("boin", {"name": "boin", "own_protocol": own}, max_sample_size=12, **shared))
    alone = run(study(**{"max_sample_size": 12} | ({} if shared else own)))
    assert results.designs[1].protocol == alone.designs[0].protocol != results.designs[0].protocol
    assert figures(results.results[1]) == pytest.approx(figures(alone.results[0]))
    assert run(results.request.model_dump(mode="json")) == results


@pytest.mark.parametrize("timing", [{}, {"timing": {}, "dlt_window_days": 28}])
def test_variants_of_any_size_see_the_same_patients(timing):
    # 3+3 on three doses ends within 18 patients, so a larger limit can change nothing but the random numbers.
    longer = {"name": "3plus3", "own_protocol": {"max_sample_size": 90}}
    request = study("3plus3", longer, toxicity=(0.1, 0.3, 0.5), method="monte_carlo", trials=4200, **timing)
    first, second = run(request).results
    assert (figures(first).tolist(), first.duration_days) == (figures(second).tolist(), second.duration_days)


def test_a_plug_in_keeps_parameters_of_the_same_names():
    boin = registry().find("boin")

    class Parameters(boin.parameter_model):
        cohort_size: int = 1
        own_protocol: int = 1

    class Namesake(boin):
        name, parameter_model = "namesake", Parameters

    with registry().including(Namesake):
        planned = plan_study(parse(SimulationRequest, study({"name": "namesake", "cohort_size": 5, "own_protocol": 7})))
        stored = Study.model_validate_json(planned.model_dump_json(exclude_unset=True))
        protocol = plan_study(stored.request).arms[0].protocol
    assert (protocol.cohort_size, protocol.design.parameters["cohort_size"]) == (3, 5)
    assert protocol.design.parameters["own_protocol"] == 7


def test_beside_a_trial_a_variant_s_defaults_follow_its_own_cohorts():
    protocol = make_protocol(doses=ladder(1, 2), target=0.3, max_sample_size=12, design={"name": "boin"})
    singly = {"name": "boin", "own_protocol": {"cohort_size": 1}}
    request = parse(SimulationRequest, {"trial_id": "T", "designs": [singly], "scenarios": [{"toxicity": [0, 0]}]})
    arms = plan_study(request, TrialSource(revision=1, protocol=protocol, past=None)).arms
    assert [arm.protocol.safety.min_patients_to_escalate for arm in arms] == [3, 1]


@pytest.mark.parametrize(
    ("own", "fields", "cause"),
    [
        ({"start_dose": 5}, {}, "/designs/1/own_protocol/start_dose: Level 5 is not on the ladder"),
        ({"cohort_size": 1}, {"titration": {}}, "/designs/1/own_protocol/titration: Titration needs a cohort_size"),
        ({"titration": {}, "without_titration": True}, {}, "not both"),
        ({"max_sample_size": 1000}, {"trials": 20_000_000}, "Too much work"),
    ],
)
def test_a_variant_s_faults_are_its_own(own, fields, cause):
    with pytest.raises(InvalidInput, match=cause):
        run(study("boin", {"name": "boin", "own_protocol": own}, **fields))
