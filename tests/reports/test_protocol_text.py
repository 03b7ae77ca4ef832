import re

import numpy as np
import pytest

from app.core.conformance import example_protocol
from app.core.decision import recommend
from app.core.interval_design import IntervalDesign
from app.core.position import Position
from app.core.registry import registry
from app.core.rules import rules_for
from app.core.safety.catalogue import ENDINGS, LIMITS
from app.core.wording.models import Formula
from app.public import Parameters
from app.reports.flowchart import decision_steps
from app.reports.protocol_text import ProtocolText
from tests.core.support import cohorts, protocol

EVERYTHING = {
    "coherence": True,
    "max_dose_ratio": 2,
    "stop_at_patients": 9,
    "lowest_dose_threshold": 0.9,
    "pause_on_known_dlts": True,
    "mtd_max_estimate": 0.4,
    "sentinel_days": 7,
    "min_patients_to_escalate": 0,
}
# These designs may end trials, but never in this way.
NEVER = {"design_stop": {"table"}, "design_complete": {"table", "blrm", "ewoc"}}
EVERY_DESIGN = pytest.mark.parametrize("design", list(registry()), ids=lambda design: design.name)


def words_of(text):
    tables = [text.parameters, *text.grids, *text.pending, *text.desirability]
    around = [words for table in tables if table for words in (table.caption, table.legend, *table.header)]
    return " ".join([*text.paragraphs, *text.safety_rules, *text.about_the_table, *text.about_desirability, *around])


@EVERY_DESIGN
@pytest.mark.parametrize("fields", [{}, {"safety": EVERYTHING, "titration": {}}], ids=["default", "everything"])
def test_every_rule_that_is_on_is_stated_and_in_the_flowchart(design, fields):
    plan = example_protocol(design, 3, max_sample_size=9, **fields)
    rules, text = rules_for(plan), ProtocolText.of(plan)
    evidence = Position.of(plan, cohorts("1NNP")).evidence
    case = rules.case(evidence, np.array([2]))
    on = {rule.code for rule in LIMITS if rule.ceiling(case) is not None}
    on |= {rule.code for rule in ENDINGS if rule.is_on(rules) and design.name not in NEVER.get(rule.code, ())}
    on |= {"dose_excluded", "pending_outcomes", "open_cohort", "fatal_toxicity", "ended_by_amendment", "override"}
    assert {code for code in on if text.rulebook.number(code) is None} == set()

    chart = " ".join(step.text for step in decision_steps(rules, text.rulebook))
    spans = re.findall(r"(\d+)(?: to (\d+))?", " ".join(re.findall(r"\(rules? (.*?)\)", chart)))
    cited = {number for first, last in spans for number in range(int(first), int(last or first) + 1)}
    assert {code for code in on if text.rulebook.number(code) not in cited} == set()
    assert not re.search(r"[a-z]_[a-z]|`|\bAPI\b|None\b|dashboard|Doseward", words_of(text) + chart)


def test_a_rule_that_is_off_is_not_stated():
    plan = protocol("crm", safety={"coherence": False, "no_skipping": False, "mtd_min_patients": 0})
    book = ProtocolText.of(plan).rulebook
    assert [book.number(code) for code in ("coherence", "no_skipping", "mtd_capped", "model_stop")] == [None] * 4
    plan = protocol("crm", safety={"model_stop": {"rate": 0.3, "probability": 0.72}})
    assert "above 30% is over 72%" in words_of(ProtocolText.of(plan))


@EVERY_DESIGN
def test_every_built_in_design_has_a_formula_and_a_reference(design):
    text = ProtocolText.of(example_protocol(design, 3, max_sample_size=9))
    is_published = design.name != "table"
    assert any(isinstance(line, Formula) for line in text.model) == bool(text.references) == is_published
    assert text.parameters is None


@pytest.mark.parametrize(
    ("design", "expected"),
    [
        # Liu and Yuan give 0.236 and 0.358, and dfcrm's getprior(0.05, 0.3, 3, 5) gives the skeleton.
        ("boin", ["φ₁ = 0.18", "φ₂ = 0.42", "y/n ≤ 0.236", "y/n ≥ 0.358"]),
        ("crm", ["0.1225 at 10 mg, 0.204 at 20 mg, 0.3 at 30 mg, 0.4018 at 40 mg", "standard deviation 1.158"]),
        (
            {"name": "crm", "model": "logistic", "prior": "exponential", "selection": "at_or_below_target"},
            ["a fixed at 3", "b ~ Exponential(1)", "posterior mean of b", "highest dose whose estimate is at most"],
        ),
        (
            {"name": "blrm", "reference_dose": {"amount": 50, "unit": "mg"}, "intercept_sd": 1.23456, "epsilon2": 0.1},
            ["d* = 50 mg", "mean of a is -0.8473", "1.23456", "Pr(p > 0.4 | data) ≤ 0.25", "above 40% with a"],
        ),
        ({"name": "ewoc", "min_dose": 5, "mtd_prior": [2, 3]}, ["from 5 to 100 mg", "Beta(2, 3) for γ"]),
    ],
)
def test_a_model_has_its_resolved_numbers(design, expected):
    words = words_of(ProtocolText.of(protocol(design)))
    assert [each for each in expected if each not in words] == []


class Patience(Parameters):
    clean_patients: int = 4
    """How many without a DLT it takes to escalate."""


class Patient(IntervalDesign[Patience]):
    name, title, parameter_model, ends_trials = "patient", "Patient", Patience, True

    def move(self, patients, dlts):
        return "deescalate" if dlts else "escalate" if patients >= self.parameters.clean_patients else "stay"

    def select_mtd(self, evidence):
        return evidence.current


def test_a_plug_in_with_no_words_of_its_own_gets_a_true_appendix():
    with registry().including(Patient):
        text = ProtocolText.of(protocol("patient"))
    assert (text.model, text.references) == ([], [])
    assert [cell.text for cell in text.parameters.rows[0]][:2] == ["Clean patients", "4"]
    assert "isotonic" not in words_of(text)
    assert "If a rule of Patient's own finds no dose to give, the trial stops" in words_of(text)
    assert [cell.text for cell in text.grids[0].rows[0]][:6] == ["Escalate", "", "", "", "0", "0"]


def test_a_subclass_that_decides_otherwise_does_not_inherit_a_formula():
    class Timid(registry().find("boin")):
        """Never escalates."""

        name, title = "timid", "Timid"

        def steps(self, patients, dlts):
            return np.minimum(super().steps(patients, dlts), 0)

    with registry().including(Timid):
        plan = protocol("timid")
        text = ProtocolText.of(plan)
        assert recommend(plan, "1NNN").next_dose == 1
    assert text.model == ["In short: Never escalates."]
    assert "Escalate" not in [row[0].text for row in text.grids[0].rows]
