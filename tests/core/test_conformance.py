import numpy as np
import pytest

from app.core.conformance import Nonconforming, check_design, example_protocol
from app.core.decision import recommend
from app.core.design import COMPLETE, STOP, WAIT, CandidateModel, Design, DesignError, Parameters, Reasoning
from app.core.faults import invalid
from app.core.registry import registry
from tests.core.support import flags


class Sound(Design):
    """Escalates until a dose has a DLT."""

    name = "under_test"
    title = "the design under test"

    def propose(self, evidence):
        return evidence.current + np.where(evidence.dlts_here > 0, -1, 1)

    def explain(self, evidence):
        return Reasoning("Because.")


class Drift(Parameters):
    value: int = 0


def variant(**members):
    return type("Variant", (Sound,), {"__doc__": "A variant.", **members})


def always(level):
    return lambda self, evidence: np.full(len(evidence), level)


def estimating(*figures):
    return lambda self, evidence: np.tile(figures, (len(self.setting.doses), 1))


def drifts(self, parameters, setting):
    Design.__init__(self, Drift(value=parameters.value + 1), setting)


def refuses(self, parameters, setting):
    raise invalid("value", "Never right.")


def scribbles(self, evidence):
    evidence.patients[:] += 1
    return evidence.current


HALF = CandidateModel(action="stay", lower=0, upper=1, probability=0.5, expected_loss=0.5)
BROKEN = {
    "needs a docstring": {"__doc__": None},
    "version must be 1 or more": {"version": 0},
    "accepts its example: /design/value: Never right": {"__init__": refuses},
    "resolve to other values": {"parameter_model": Drift, "__init__": drifts},
    "changed the evidence": {"propose": scribbles},
    "propose depends on more": {"propose": lambda self, e: np.full(len(e), e.current.min())},
    "select_mtd depends on more": {"select_mtd": lambda self, e: np.full(len(e), e.current.min())},
    "estimate is outside 0 to 1": {"estimate": estimating(30.0, 10.0, 50.0)},
    "upside down": {"estimate": estimating(0.3, 0.5, 0.1)},
    "do not sum to 1": {"explain": lambda self, e: Reasoning("Because.", (HALF,))},
    "gave no reason": {"explain": lambda self, e: Reasoning(" ")},
    "escalate when every patient had a DLT": {"propose": lambda self, e: e.current + 1},
    "ZeroDivisionError": {"explain": lambda self, e: 1 / 0},
}


@pytest.mark.parametrize("design", list(registry()), ids=lambda design: design.name)
def test_every_design_conforms(design):
    check_design(design)
    assert registry().find(design.name) is design


def test_checking_a_design_does_not_install_it():
    check_design(Sound)
    assert Sound not in list(registry())


@pytest.mark.parametrize("cause", BROKEN)
def test_each_check_can_fail(cause):
    with pytest.raises(Nonconforming, match=cause):
        check_design(variant(**BROKEN[cause]))
    assert "under_test" not in [design.name for design in registry()]


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"propose": always(7)}, "a proposal outside"),
        ({"propose": always(1.0)}, "one integer for each row"),
        ({"propose": always(WAIT)}, "nobody is pending"),
        ({"propose": always(STOP), "ends_trials": False}, "a proposal outside"),
        ({"propose": always(COMPLETE), "select_mtd": always(6)}, "an MTD outside"),
    ],
)
def test_a_design_that_breaks_the_interface_gives_no_decision(members, cause):
    design = variant(**members)
    with registry().including(design), pytest.raises(DesignError, match=cause):
        recommend(example_protocol(design), "1NNN")


@pytest.mark.parametrize(
    ("ending", "status", "code"), [(STOP, "stopped", "design_stop"), (COMPLETE, "completed", "design_complete")]
)
def test_a_design_may_end_the_trial_for_good(ending, status, code):
    design = variant(propose=lambda self, e: np.where(e.patients_here == 3, ending, e.current))
    with registry().including(design):
        for outcomes in ("1NNN", "1NNN 1NNN"):
            decision = recommend(example_protocol(design), outcomes)
            assert (decision.status, flags(decision)[code]) == (status, False)
