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


def test_a_search_is_asked_for_by_flags(tmp_path):
    # With no DLT the trial climbs a level a cohort, so the third and best dose needs three cohorts.
    (tmp_path / "study.json").write_text(json.dumps(study(toxicity=(0, 0, 0))))
    doseward, search = WarmCommand(tmp_path), ("simulate", "study.json", "--reach", "0.9", "--up-to")
    assert "boin: 9 patients. It selects the MTD correctly in 100% of trials (exact)." in doseward(*search, "12").stdout
    assert "no size up to 6 reaches it" in doseward(*search, "6").stdout
    assert "boin,mtd,9,1.0," in doseward(*search, "9", "--search-csv").stdout
    assert "largest: It leaves no size to try" in doseward(*search, "2", status=2).stderr
