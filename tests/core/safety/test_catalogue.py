import shutil
import subprocess
import sys
from pathlib import Path

import app
from app.core.decision import recommend
from app.core.safety.catalogue import ENDINGS, LIMITS, RULES
from tests.core.support import cohorts, protocol

NEW_RULE = """
from app.core.fields import Level
from app.core.safety.rule import Limit, Option

CAP = Option("cap", int | None, Level, lambda design: None, "A cap.", "Cap", "Default: off.")


class Capped(Limit):
    code = "capped"
    rank = 150
    options = (CAP,)

    def ceiling(self, case):
        return CAP.of(case.protocol)

    def message(self, position):
        return "No higher."

    def in_protocol(self, rules):
        yield "There is a cap."
"""
USE_IT = """
from app.public import make_protocol, recommend, simulate
from app.reports.protocol_text import ProtocolText

shared = dict(doses=[dict(amount=n, unit="mg") for n in (1, 2, 3)], target=0.3, max_sample_size=9, safety={"cap": 1})
protocol = make_protocol(**shared, design={"name": "boin"})
decision = recommend(protocol, "1NNN")
(result,) = simulate(**shared, designs=[{"name": "boin"}], scenarios=[{"toxicity": [0, 0, 0]}]).results
print(decision.next_dose, decision.safety_flags[0].code, result.patients[0], result.overrides["capped"])
print("There is a cap." in ProtocolText.of(protocol).safety_rules)
"""


def test_a_new_rule_is_one_file(tmp_path):
    shutil.copytree(Path(app.__file__).parent, tmp_path / "app")
    (tmp_path / "app/core/safety/rules/capped.py").write_text(NEW_RULE)
    output = subprocess.check_output([sys.executable, "-c", USE_IT], cwd=tmp_path, text=True, timeout=60)
    assert output.split() == ["1", "capped", "9.0", "2.0", "True"]


def test_no_two_rules_share_a_code_or_a_rank():
    assert len({rule.code for rule in RULES}) == len({rule.rank for rule in RULES}) == len(RULES)


def test_the_order_of_the_rules_changes_no_decision(monkeypatch):
    histories = ["1NNNNNNNNN 2TN", "1NNN 2TTT 1NNN", "1NNN 2NNN 3TNN", "1TNN 1TNN", "1NNN 2TTTP", "1TTT"]

    def decisions(size):
        # Another sample size, so that the rules are put together afresh.
        plan = protocol("int_crm", max_sample_size=size, safety={"stop_at_patients": 6})
        return [recommend(plan, cohorts(history)) for history in histories]

    forwards = decisions(31)
    monkeypatch.setattr("app.core.rules.LIMITS", LIMITS[::-1])
    monkeypatch.setattr("app.core.rules.ENDINGS", ENDINGS[::-1])
    assert decisions(32) == forwards
