import json
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.core.conformance import example_protocol
from app.core.decision import recommend
from app.core.faults import InvalidInput
from app.core.protocol import Protocol, make_protocol
from app.core.registry import registry
from tests.core.support import faults, protocol

NAN = float("nan")


def ladder(*amounts):
    return [{"amount": amount, "unit": "mg"} for amount in amounts]


@pytest.mark.parametrize(
    ("design", "min_patients", "coherence"),
    [("boin", 3, False), *((name, 1, False) for name in ("mtpi", "mtpi2", "ccd", "i3plus3")), ("crm", 1, True)],
)
def test_safety_defaults(design, min_patients, coherence):
    assert protocol(design, cohort_size=2).safety.model_dump() == {
        "exclusion_threshold": 0.95,
        "exclusion_min_patients": min_patients,
        "no_skipping": True,
        "coherence": coherence,
        "min_patients_to_escalate": 2,
        "stop_at_patients": None,
        "pool_lower_doses": design != "crm",
        "pause_on_known_dlts": False,
        "sentinel_days": None,
        "mtd_min_patients": 1,
        "no_skipping_from": "current",
        "coherence_scope": "cohort",
        **dict.fromkeys(("max_dose_ratio", "lowest_dose_threshold", "model_stop", "mtd_max_estimate")),
    }


def test_an_alias_and_the_defaults_are_resolved():
    assert protocol("keyboard").design.model_dump() == {"name": "mtpi2", "epsilon1": 0.05, "epsilon2": 0.05}


@pytest.mark.parametrize(
    ("fields", "pointer", "cause"),
    [
        ({"target": 30}, "/target", "Did you mean 0.30?"),
        ({"target": NAN}, "/target", "NaN"),
        ({"target": "0.3"}, "/target", "not the text"),
        ({"target": 10**400}, "/target", "so large"),
        ({"target": 1}, "/target", "0.99"),
        ({"doses": []}, "/doses", "At least one"),
        ({"doses": 31}, "/doses", "At most 30"),
        ({"doses": ladder(10, 5)}, "/doses/1/amount", "increasing order"),
        ({"doses": ladder(10, 10)}, "/doses/1/amount", "increasing order"),
        ({"doses": ladder(0)}, "/doses/0/amount", "greater than"),
        ({"doses": [*ladder(500), {"amount": 1, "unit": "g"}]}, "/doses/1/unit", "one unit"),
        ({"cohort_size": True}, "/cohort_size", "boolean"),
        ({"cohort_size": np.int64(3)}, "/cohort_size", "of type int64"),
        ({"max_sample_size": 2}, "/max_sample_size", "at least the cohort size"),
        ({"max_sample_size": 1001}, "/max_sample_size", "1000"),
        ({"start_dose": 6}, "/start_dose", "not on the ladder"),
        ({"safety": {"exclusion_threshold": 95}}, "/safety/exclusion_threshold", "Did you mean 0.95?"),
        ({"safety": {"coherance": True}}, "/safety/coherance", "Unknown field"),
        ({"design": "bion"}, "/design/name", "boin, boin12, ccd, crm"),
        ({"design": {"name": "boin", "epsilon1": 0.05}}, "/design/epsilon1", "Unknown field"),
        ({"design": {"name": "mtpi", "epsilon1": 0.3}}, "/design/epsilon1", "strictly between 0 and 1"),
        ({"design": {"name": "i3plus3", "epsilon2": 0.7}}, "/design/epsilon2", "strictly between 0 and 1"),
        ({"design": {"name": "mtpi2", "epsilon1": 0, "epsilon2": 0}}, "/design/epsilon2", "at least 0.005"),
        ({"design": {"name": "ccd", "epsilon1": 0}}, "/design/epsilon1", "at least 0.001"),
        ({"design": {"name": "crm", "sigma": {1}}}, "/design/sigma", "Must be a number"),
    ],
)
def test_refuses(fields, pointer, cause):
    found = faults(protocol, **fields)
    assert list(found) == [pointer]
    assert cause in found[pointer]


def test_every_fault_comes_at_once():
    design = {"name": "crm", "sigma": -1, "a/b": 0}
    found = faults(protocol, design, ladder(3, 2, 1), target=30, start_dose=0, safety={"coherence": "no"})
    assert set(found) == {
        *("/doses/1/amount", "/doses/2/amount", "/target", "/start_dose"),
        *("/design/sigma", "/design/a~1b", "/safety/coherence"),
    }
    assert set(faults(make_protocol)) == {"/doses", "/target", "/design", "/max_sample_size"}


EDGES = [0, 5e-324, 1e-300, 1e-12, 0.001, 0.05, 0.1, 0.299, 0.3 - 2e-9, 0.3, 0.301, 0.9999, 1 - 1e-16, 1, 3, 10, -5]
JUNK = [None, True, NAN, float("inf"), 10**5000, "", "\ud800", b"x", {1: 2, "a": 3}, {0.1}, [[]], Decimal(1), object()]
NUMBERS = st.sampled_from(EDGES) | st.floats(0, 1)
WORDS = st.sampled_from(["logistic", "exponential", "posterior_mean"])
# Junk is drawn by its index, as Hypothesis cannot print all of it.
VALUES = (
    NUMBERS | WORDS | st.lists(NUMBERS, min_size=3, max_size=3).map(sorted) | st.tuples(st.integers(0, len(JUNK) - 1))
)


@pytest.mark.parametrize("design", list(registry()), ids=lambda design: design.name)
@settings(max_examples=100, derandomize=True, database=None, deadline=None)
@given(data=st.data())
def test_any_parameters_are_refused_or_give_a_protocol_that_works(design, data):
    names = st.sampled_from([*design.parameter_model.model_fields, "unknown"])
    drawn = data.draw(st.dictionaries(names, VALUES, min_size=1, max_size=2))
    parameters = {name: JUNK[value[0]] if isinstance(value, tuple) else value for name, value in drawn.items()}
    target = data.draw(st.sampled_from([0.3, 0.3, 0.06, 0.7, 0.94]))
    pointers = []
    try:
        resolved = example_protocol(design, 3, target, parameters)
    except InvalidInput as error:
        pointers = [fault.pointer for fault in error.faults]
    else:
        stored = resolved.model_dump_json()
        assert make_protocol(**json.loads(stored)) == resolved
        decision = recommend(Protocol.model_validate_json(stored), "1NNN 2TNN")
        json.dumps(decision.model_dump(), allow_nan=False)
    assert all(pointer.startswith("/design/") for pointer in pointers)
