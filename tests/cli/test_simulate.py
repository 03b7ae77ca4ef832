import json
from pathlib import Path

from tests.simulation.support import run
from tests.support.client import study
from tests.support.servers import WarmCommand

EXAMPLE = Path(__file__).parents[2] / "examples/fixed-scenarios.json"


def test_the_example_prints_tables_and_the_api_s_document(tmp_path):
    doseward = WarmCommand(tmp_path)
    assert "56.7% (13.1)" in doseward("simulate", EXAMPLE).stdout
    expected = run(json.loads(EXAMPLE.read_text())).model_dump(mode="json")
    assert json.loads(doseward("simulate", EXAMPLE, "--json").stdout) == expected
    assert not list(tmp_path.iterdir())


def test_a_bad_file_is_explained(tmp_path):
    (tmp_path / "study.json").write_text(json.dumps(study(dose_count=5)))
    assert "scenarios/0/toxicity: Its length is 4" in WarmCommand(tmp_path)("simulate", "study.json", status=2).stderr
    assert "Cannot read" in WarmCommand(tmp_path)("simulate", "missing.json", status=1).stderr
