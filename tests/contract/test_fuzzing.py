"""Schemathesis against a real server. docs/api.md says how to run it wider."""

import os
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from tests.contract.breaking import operations
from tests.support.client import refused

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def configuration(ids):
    """Paths name what is stored, or nearly every answer would be a 404."""
    share = float(os.environ.get("FUZZ_STORED_IDS", "1"))
    return "".join(
        f"dictionaries.{name}.values = [{value!r}]\n"
        f'parameters."path.{name}" = {{ dictionary = "{name}", probability = {share} }}\n'
        for name, value in ids.items()
    )


@pytest.mark.parametrize("database_url", [os.environ.get("FUZZ_DATABASE", "sqlite")], indirect=True)
def test_no_generated_request_gets_a_5xx_or_an_answer_off_its_schema(api, seed, server_url, tmp_path):
    (tmp_path / "schemathesis.toml").write_text(configuration(seed()))
    assert "DOSEWARD_OUTBOUND_HOSTS" in refused(api.post("/v1/webhooks", json={"url": server_url}), 422)["/url"]
    options = {
        "header": f"Authorization: {api.headers['authorization']}",
        "checks": CHECKS,
        "seed": os.environ.get("FUZZ_SEED", "1"),
        "max-examples": os.environ.get("FUZZ_EXAMPLES", "10"),
        "phases": os.environ.get("FUZZ_PHASES", "examples,fuzzing"),
        "generation-database": "none",
        "suppress-health-check": "all",
        "report-junit-path": "report.xml",
    }
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{server_url}/openapi.json", "--no-shrink"]
    command += [f"--{name}={value}" for name, value in options.items()]
    environment = os.environ | {"no_proxy": "*", "PYTHONHASHSEED": "0"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=600)
    print(done.stdout, done.stderr)
    assert done.returncode == 0
    tested = {case.get("name") for case in ElementTree.parse(tmp_path / "report.xml").iter("testcase")}
    assert tested >= set(operations(api.read("/openapi.json")))
    api.assert_verifies()
