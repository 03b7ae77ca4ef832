import re
import time

import numpy as np
import pytest

from app.core.conformance import example_protocol
from app.core.decision import recommend
from app.core.design import Parameters
from app.core.interval_design import IntervalDesign
from app.core.registry import registry
from app.simulation.checks.review import check_protocol
from tests.core.support import protocol
from tests.support.client import ladder


def found(plan, seconds=120):
    return {warning.code: warning.message for warning in check_protocol(plan, seconds)}


def history_in(message):
    """As an outcome string, for a ladder of 10, 20, 30 mg and so on."""
    cohorts = re.findall(r"(\d+)(?: DLTs?)? in (\d+) at (\d+)0 mg(?: (\d+) times)?", message)
    return " ".join(
        f"{level}{'T' * int(dlts)}{'N' * (int(size) - int(dlts))}"
        for dlts, size, level, times in cohorts
        for _ in range(int(times or 1))
    )


class Thresholds(Parameters):
    escalate_below: float = 0.25
    patients_to_pass: int = 3


class PlugIn(IntervalDesign[Thresholds]):
    """Escalates below a rate."""

    name, title, parameter_model = "plug_in", "the plug-in", Thresholds

    def move(self, patients, dlts):
        if dlts / patients < self.parameters.escalate_below:
            return "escalate" if patients >= self.parameters.patients_to_pass else "stay"
        return "deescalate"


@pytest.mark.parametrize(
    ("design", "target", "size", "fields"),
    [
        ("boin", 0.3, 30, {}),
        ("boin", 0.25, 24, {"titration": {}}),
        ("mtpi2", 0.2, 30, {}),
        ("crm", 0.25, 24, {}),
        ("bf_boin", 0.3, 18, {}),
        ("boin12", 0.35, 36, {}),
        ("tite_boin", 0.3, 24, {"dlt_window_days": 28, "safety": {"min_patients_to_escalate": 0}}),
    ],
)
def test_a_usual_protocol_has_no_warning(design, target, size, fields):
    assert found(protocol(design, 5, target, size, **fields)) == {}


def test_default_blrm_stops_on_one_dlt_and_the_named_setting_mends_that():
    design = {"name": "blrm", "reference_dose": {"amount": 20, "unit": "mg"}}
    message = found(protocol(design, 2, max_sample_size=6))["stops_on_one_dlt"]
    assert history_in(message) == "1TNN"
    assert recommend(protocol(design, 2), "1TNN").status == "stopped"
    name, value = re.search(r"design\.(\w+) set to (-?[\d.]*\d)", message).groups()
    assert recommend(protocol(design | {name: float(value)}, 2), "1TNN").status == "enrolling"


def test_a_safety_rule_that_stops_on_one_dlt_is_named():
    message = found(protocol("mtpi2", target=0.15, max_sample_size=12, cohort_size=1))["stops_on_one_dlt"]
    assert ("1 DLT in 1 at 10 mg" in message, "safety.exclusion_min_patients set to 3" in message) == (True, True)


def test_default_tite_boin_seldom_finds_a_high_mtd():
    message = found(protocol("tite_boin", max_sample_size=24, dlt_window_days=28))["poor_selection"]
    own, boin = map(int, re.findall(r"in (\d+)%", message))
    assert own < 12 < 50 < boin
    assert "safety.min_patients_to_escalate set to 0" in message


def test_a_plug_in_that_escalates_from_a_toxic_dose_is_shown_with_a_true_history():
    with registry().including(PlugIn):
        plan = protocol({"name": "plug_in", "escalate_below": 0.55})
        warnings = found(plan)
        decision = recommend(plan, history_in(warnings["escalates_above_target"]))
        here = decision.doses[decision.current_dose - 1]
        assert (decision.action, here.observed_rate >= 0.42, decision.safety_flags) == ("escalate", True, ())
        mended = protocol({"name": "plug_in", "escalate_below": 0.55}, safety={"coherence_scope": "dose"})
        assert "escalates_above_target" not in found(mended)


def test_a_plug_in_that_often_selects_an_overdose():
    class Greedy(PlugIn):
        def select_mtd(self, evidence):
            return (evidence.patients > 0).sum(axis=1)

    with registry().including(Greedy):
        assert "selects too toxic a dose" in found(protocol("plug_in", max_sample_size=15))["poor_selection"]


def test_a_plug_in_that_never_moves_is_stuck_and_not_merely_slow():
    with registry().including(PlugIn):
        stuck = found(protocol({"name": "plug_in", "patients_to_pass": 500}))
        slow = found(protocol({"name": "plug_in", "patients_to_pass": 9}))
    assert "never rises above 10 mg: the trial ends with 30 patients there" in stuck["stuck_dose"]
    assert ("unreachable_dose" in stuck, "stuck_dose" in slow, "unreachable_dose" in slow) == (False, False, True)


def test_a_curve_that_cannot_cross_a_gap_is_stuck():
    warnings = found(protocol({"name": "ewoc", "max_dose": 130}, ladder(10, 120), max_sample_size=15))
    assert "never rises above 10 mg" in warnings["stuck_dose"]
    assert "multiplies the dose by 12" in warnings["large_step"]


@pytest.mark.parametrize(
    ("size", "fields", "is_warned"), [(12, {}, True), (13, {}, False), (6, {"titration": {}}, False)]
)
def test_the_top_dose_must_be_within_the_sample_size(size, fields, is_warned):
    message = found(protocol(max_sample_size=size, **fields)).get("unreachable_dose", "")
    assert ("50 mg can never be given. Raise max_sample_size to at least 15" in message) == is_warned


@pytest.mark.parametrize(
    ("amounts", "fields", "is_warned"),
    [
        ((10, 35, 50), {}, False),
        ((10, 36, 50), {}, True),
        ((1, 36, 50), {"start_dose": 2}, False),
        ((10, 20, 40, 80), {"safety": {"no_skipping": False}}, True),
        ((10, 20, 40, 80), {"safety": {"no_skipping": False, "max_dose_ratio": 3.5}}, False),
    ],
)
def test_a_large_step_on_the_ladder_or_by_skipping(amounts, fields, is_warned):
    assert ("large_step" in found(protocol("crm", ladder(*amounts), max_sample_size=12, **fields))) == is_warned


def test_a_check_that_runs_out_of_time_says_so_and_is_not_remembered():
    class Slow(PlugIn):
        pause = 0.05

        def propose(self, evidence):
            time.sleep(self.pause * len(evidence))
            return super().propose(evidence)

    with registry().including(Slow):
        plan = protocol("plug_in", ladder(1, 10, 20))
        assert list(found(plan, seconds=0.3)) == ["large_step", "check_cut_short"]
        Slow.pause = 0
        assert "check_cut_short" not in found(plan)


def test_a_design_that_breaks_is_reported_and_refuses_nothing():
    class Broken(PlugIn):
        def propose(self, evidence):
            return np.where(evidence.dlts_here == 2, 99, super().propose(evidence))

    with registry().including(Broken):
        assert "gave a proposal outside" in found(example_protocol(Broken))["check_cut_short"]


def test_a_larger_trial_is_named_where_no_other_setting_helps():
    assert "With max_sample_size set to 24" in found(protocol("3plus3", max_sample_size=12))["poor_selection"]


def test_two_settings_are_named_where_neither_mends_a_stop_alone():
    plan = {"target": 0.2, "cohort_size": 1, "max_sample_size": 8}
    message = found(protocol("boin12", **plan))["stops_on_one_dlt"]
    cutoff = float(re.search(r"design.dlt_cutoff set to ([\d.]*\d)", message)[1])
    assert "and with safety.exclusion_min_patients set to 3" in message
    mended = protocol({"name": "boin12", "dlt_cutoff": cutoff}, safety={"exclusion_min_patients": 3}, **plan)
    assert recommend(mended, "1B").status == "enrolling"
