"""The manual's plug-in, built and installed as a package of its own."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.client import Client, study
from tests.support.marks import sqlite_only
from tests.support.servers import Command, wait_until

ROOT = Path(__file__).parent.parent
EXAMPLE = ROOT / "examples/plug-in"


def test_the_manual_shows_the_example_as_it_is():
    assert (EXAMPLE / "cautious.py").read_text() in (ROOT / "docs/statistician/plug-ins.md").read_text()


@sqlite_only
def test_it_installs_and_runs_a_trial_and_a_simulation(database_url, new_key, tmp_path):
    options = ("--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--target", tmp_path / "site")
    subprocess.run([sys.executable, "-m", "pip", "install", *options, EXAMPLE], check=True, capture_output=True)
    doseward = Command(tmp_path, database_url)
    doseward.environment["PYTHONPATH"] = str(tmp_path / "site")
    assert "passes" in doseward("designs", "check", "cautious").stdout
    with doseward.serving() as server, Client(server.url, new_key()) as api:
        assert "DesignCautious" in api.read("/openapi.json")["components"]["schemas"]
        api.register("cautious")
        assert [decision["next_dose"] for decision in api.play("1NNN 2NTN")] == [2, 1]
        api.assert_verifies()
        job = api.simulate(study("cautious", toxicity=[0.1, 0.5], max_sample_size=6))
        wait_until(lambda: api.read(job)["finished_at"], 60, "the job's end")
        # It reaches the second dose only after no DLT in three.
        assert api.read(f"{job}/results")["results"][0]["patients"][1] == pytest.approx(3 * 0.9**3)
