"""Import paths that a release has promised."""

import os
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

from app import public
from tests.core.support import faults

ROOT = Path(__file__).parents[1]

# As the manual of 1.0.0 and its examples name them. Nothing may leave this list.
PROMISED = {
    "app.core.arrays": "above below",
    "app.core.cohorts": "Cohort",
    "app.core.conformance": "check_design Nonconforming",
    "app.core.decision": "recommend",
    "app.core.decision_table": "decision_table",
    "app.core.design": "Design DesignError Move Parameters Reasoning Setting WAIT STOP COMPLETE",
    "app.core.evidence": "Evidence",
    "app.core.faults": "InvalidInput",
    "app.core.fields": "InnerProbability",
    "app.core.interval_design": "IntervalDesign BayesIntervalDesign",
    "app.core.interval_models": "IntervalModel",
    "app.core.protocol": "make_protocol",
    "app.core.registry": "registry",
}


@pytest.mark.parametrize("module", PROMISED)
def test_a_promised_name_is_where_it_was_and_in_the_public_module(module):
    for name in PROMISED[module].split():
        assert name in public.__all__
        assert pkgutil.resolve_name(f"{module}:{name}") is getattr(public, name)


def test_every_path_in_the_manual_can_be_imported():
    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
    text = "\n".join(page.read_text() for page in pages)
    paths = set(re.findall(r"\bapp(?:\.\w+)+", text))
    for module, names in re.findall(r"from (app[\w.]+) import (.+)", text):
        paths |= {f"{module}.{name.strip()}" for name in names.split(",")}
    assert "app.public.simulate" in paths
    for path in paths:
        assert pkgutil.resolve_name(path) is not None


def test_the_manual_lists_every_public_name():
    listed = set(re.findall(r"`(\w+)", (ROOT / "docs/statistician/python.md").read_text()))
    assert set(public.__all__) <= listed


def test_a_notebook_can_simulate():
    # With no DLT ever, 3+3 treats three at each dose and six at the top.
    fields = {"dose_count": 3, "target": 0.3, "max_sample_size": 18, "designs": [{"name": "3plus3"}]}
    (result,) = public.simulate(**fields, scenarios=[{"toxicity": [0, 0, 0]}]).results
    assert (result.patients, result.selection) == ((3, 3, 6), (0, 0, 1))
    assert list(faults(public.simulate, trial_id="T")) == ["/trial_id"]


def test_a_plug_in_may_import_the_public_module_while_it_is_loaded(tmp_path):
    source = (ROOT / "examples/plug-in/cautious.py").read_text()
    (tmp_path / "cautious.py").write_text(re.sub(r"app\.core\.\w+", "app.public", source))
    (info := tmp_path / "cautious-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: cautious\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[doseward.designs]\ncautious = cautious:Cautious\n")
    program = "from app.public import registry; print(registry().find('cautious').title)"
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    output = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True, timeout=60)
    assert output.strip() == "the cautious rule"
