"""The Compose file, held against the settings and the image test. No engine is needed."""

from pathlib import Path

import pytest
import yaml

from app.settings import Settings
from tests.image.__main__ import PRIVATE_CA

ROOT = Path(__file__).parents[2]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
VARIABLES = {f"DOSEWARD_{name.upper()}" for name in Settings.model_fields}
# Compose has its own database, and takes the key itself: a path on the host would mean nothing in a container.
PASSED_ON = VARIABLES - {"DOSEWARD_DATABASE_URL", "DOSEWARD_SECRET_KEY_FILE"} | {"DOSEWARD_SECRET_KEY"}


@pytest.mark.parametrize("service", ["migrate", "api", "worker"])
def test_every_setting_is_passed_on_and_none_is_required(service):
    given = {name: value for name, value in SERVICES[service]["environment"].items() if name.startswith("DOSEWARD_")}
    assert given.pop("DOSEWARD_DATABASE_URL").startswith("postgresql://")
    assert given == {name: f"${{{name}:-}}" for name in PASSED_ON}


def test_an_empty_variable_leaves_the_default(monkeypatch):
    for name in VARIABLES:
        monkeypatch.setenv(name, "")
    assert dict(Settings()) == dict(Settings.model_construct())


@pytest.mark.parametrize("service", ["api", "worker"])
def test_the_host_s_ca_file_is_mounted_where_the_container_looks(service):
    mount = {"type": "bind", "source": "${SSL_CERT_FILE:-/dev/null}", "target": PRIVATE_CA, "read_only": True}
    assert mount in SERVICES[service]["volumes"]
    assert SERVICES[service]["environment"]["SSL_CERT_FILE"] == PRIVATE_CA


def test_the_password_s_file_is_kept_out_of_git_and_the_image():
    assert ".env" in (ROOT / ".gitignore").read_text().split()
    assert (ROOT / ".dockerignore").read_text().split()[-1] == "**/.env"
