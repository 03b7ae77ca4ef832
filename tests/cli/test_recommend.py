import json

import pytest

from tests.support.servers import Command

BOIN = ("recommend", "--design", "boin", "--doses", 5, "--target", 0.3)


@pytest.fixture
def doseward(tmp_path):
    return Command(tmp_path)


def test_one_recommendation_needs_no_database(doseward, tmp_path):
    assert doseward(*BOIN, "1NNN 2NTN").stdout.startswith("Action: stay; next dose: level 2")
    assert not list(tmp_path.iterdir())


def test_amounts_parameters_and_the_mtd(doseward):
    output = doseward(
        *("recommend", "--design", "crm", "--doses", "2.5,5,10", "--unit", "mg", "--target", 0.3, "--json"),
        *("--parameter", "skeleton=[0.1,0.3,0.5]", "--parameter", "model=logistic", "--safety", "coherence=false"),
        *("--max-sample-size", 9, "1NNN 2NTN 3TTT"),
    ).stdout
    decision = json.loads(output)
    assert (decision["status"], decision["excluded_doses"]) == ("completed", [3])
    assert "10 mg is excluded" in decision["explanation"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(("--target", 30), "Did you mean 0.30?"), (("7NNN",), "Level 7"), (("--doses", "10,20"), "--unit")],
)
def test_bad_input_is_explained(doseward, arguments, cause):
    done = doseward(*BOIN, *arguments, status=2)
    assert cause in done.stderr
    assert done.stdout == ""


def test_designs_can_be_listed_and_checked(doseward):
    assert "mtpi2, keyboard" in doseward("designs", "list").stdout
    assert "passes" in doseward("designs", "check", "i3plus3").stdout


def test_titration_takes_one_patient_until_grade_2_ends_it(doseward):
    assert doseward(*BOIN, "--titration", "1N 2G").stdout.startswith(
        "Action: escalate; next dose: level 3; titration: 1 patient"
    )
    assert doseward(*BOIN, "--titration-setting", "grade2_limit=1", "1N 2G").stdout.startswith(
        "Action: stay; next dose: level 2; titration: 2 patients"
    )


def test_the_obd_comes_before_the_mtd(doseward):
    output = doseward(*BOIN, "--design", "boin12", "--max-sample-size", 6, "1EEE 2ENN").stdout
    assert output.startswith("Action: stop; OBD: level 1; MTD: level 2")


def test_a_file_of_cohorts_can_show_open_backfill(doseward, tmp_path):
    pending = [{"id": name, "outcome": "pending"} for name in "ABC"]
    cohorts = [{"dose_level": 1, "patients": 3, "dlts": 0, "responses": 1}, {"dose_level": 2, "subjects": pending}]
    (path := tmp_path / "cohorts.json").write_text(json.dumps(cohorts))
    output = doseward(*BOIN, "--design", "bf_boin", "--cohorts", path).stdout
    assert output.startswith("Action: wait; no new escalation cohort; backfill: level 1")
    assert "cohorts" in doseward(*BOIN, "--cohorts", path, "1NNN", status=2).stderr
