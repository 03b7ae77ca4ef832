"""Schemathesis against a real server. docs/inspector/validation.md says how to run it wider."""

import json
import os
import subprocess
import sys
from urllib.parse import urlsplit

import pytest
import schemathesis

from app.api import examples
from tests.contract.breaking import operations
from tests.support.client import expect, refused

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def configuration(ids):
    """Paths name what is stored, or nearly every answer would be a 404."""
    share = float(os.environ.get("FUZZ_STORED_IDS", "1"))
    return "".join(
        f"dictionaries.{name}.values = [{value!r}]\n"
        f'parameters."path.{name}" = {{ dictionary = "{name}", probability = {share} }}\n'
        for name, value in ids.items()
    )


def fuzz(url, authorization, mode, folder):
    """Each exchange, as a HAR entry."""
    options = {
        "header": f"Authorization: {authorization}",
        "checks": CHECKS,
        "mode": mode,
        "seed": os.environ.get("FUZZ_SEED", "1"),
        "max-examples": os.environ.get("FUZZ_EXAMPLES", "5"),
        "phases": os.environ.get("FUZZ_PHASES", "examples,fuzzing"),
        "generation-database": "none",
        "suppress-health-check": "all",
        "report-har-path": "exchanges.har",
    }
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{url}/openapi.json", "--no-shrink"]
    command += [f"--{name}={value}" for name, value in options.items()]
    environment = os.environ | {"no_proxy": "*", "PYTHONHASHSEED": "0"}
    status = subprocess.run(command, cwd=folder, env=environment, timeout=1800).returncode
    assert status == 0, "Schemathesis found a fault: see its output."
    return json.loads((folder / "exchanges.har").read_bytes())["log"]["entries"]


# In a short mixed run some routes get nothing but invalid requests, so the valid ones have a run of their own.
@pytest.mark.parametrize("mode", ["positive", "all"])
@pytest.mark.parametrize("database_url", [os.environ.get("FUZZ_DATABASE", "sqlite")], indirect=True)
def test_no_generated_request_gets_a_5xx_or_an_answer_off_its_schema(api, seed, server_url, mode, tmp_path):
    (tmp_path / "schemathesis.toml").write_text(configuration(seed()))
    expect(api.post("/v1/trials", json=examples.TRIAL), 201)
    assert "DOSEWARD_OUTBOUND_HOSTS" in refused(api.post("/v1/webhooks", json={"url": server_url}), 422)["/url"]
    exchanges = fuzz(server_url, api.headers["authorization"], mode, tmp_path)
    api.assert_verifies()

    # A run that is turned away at the door proves nothing.
    document = api.read("/openapi.json")
    schema = schemathesis.openapi.from_dict(document)
    requests = [each["request"] for each in exchanges if 200 <= each["response"]["status"] < 300]
    found = (schema.find_operation_by_path(each["method"], urlsplit(each["url"]).path) for each in requests)
    reached = {operation.label for operation in found if operation}
    assert len(reached) > len(operations(document)) / 2
    assert {"POST /v1/trials", "POST /v1/recommendations", "POST /v1/trials/{trial_id}/cohorts"} <= reached
