import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from app.core.design import Design, Parameters
from app.core.registry import Registry, registry

ROOT = Path(__file__).parents[2]
ENTRY_POINTS = """
[doseward.designs]
crashes = crashes:Anything
exits = exits:Anything
clash = clash:Impostor
not_a_design = json:loads
cautious = cautious:Cautious
"""
IMPOSTOR = """
from cautious import Cautious

class Impostor(Cautious):
    name = "impostor"
    aliases = ("boin",)
"""
SCRIPT = """
import json
from app.core.conformance import check_design, example_protocol
from app.core.decision import recommend
from app.core.registry import registry

design = registry().find("cautious")
check_design(design)
print(json.dumps({
    "modules": {design.name: design.__module__ for design in registry()},
    "failures": registry().load_failures,
    "next_doses": [recommend(example_protocol(design), outcomes).next_dose for outcomes in ("1NNN", "1NNN 2TNN")],
}))
"""


class Named(Parameters):
    name: str = ""


def test_knows_the_papers_designs():
    names = {design.name for design in registry()}
    assert names >= {"mtpi", "mtpi2", "boin", "ccd", "int_crm", "crm", "i3plus3", "bayes_rule"}
    assert registry().find("keyboard") is registry().find("mtpi2")


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"name": "Bad Name"}, "lower-case"),
        ({"name": None}, "no name"),
        ({"title": ""}, "no title"),
        ({"parameter_model": Named}, "cannot be called 'name'"),
        ({"propose": Design.propose}, "not a complete subclass"),
    ],
)
def test_refuses_a_malformed_design(members, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        Registry().add(type("Malformed", (registry().find("boin"),), members))


def test_loads_the_manuals_plug_in_beside_broken_ones(tmp_path):
    manual = (ROOT / "docs/statistician/plug-ins.md").read_text(encoding="utf-8")
    files = {
        "cautious.py": re.findall(r"```python\n(.*?)```", manual, re.DOTALL)[0],
        "clash.py": IMPOSTOR,
        "crashes.py": "raise RuntimeError('no licence')",
        "exits.py": "raise SystemExit('goodbye')",
        "plugs-1.0.dist-info/METADATA": "Metadata-Version: 2.1\nName: plugs\nVersion: 1.0\n",
        "plugs-1.0.dist-info/entry_points.txt": ENTRY_POINTS,
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
    script = f"import sys; sys.path.append({str(tmp_path)!r})\n{SCRIPT}"
    run = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr

    found = json.loads(run.stdout)
    assert found["next_doses"] == [2, 1]
    assert found["modules"]["boin"] == "app.core.designs.boin"
    assert "impostor" not in found["modules"]
    assert found["failures"] == [
        "The design plug-in clash:Impostor was not loaded: the name 'boin' is taken",
        "The design plug-in crashes:Anything was not loaded: no licence",
        "The design plug-in exits:Anything was not loaded: goodbye",
        "The design plug-in json:loads was not loaded: it is not a complete subclass of Design",
    ]
