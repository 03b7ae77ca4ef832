import json
import re
import shutil
import socket
import subprocess

import pytest

from tests.support.client import Client
from tests.support.marks import sqlite_only
from tests.support.servers import Command


def test_the_first_start_prints_an_admin_key_once_and_data_outlives_the_server(doseward):
    with doseward.serving() as server:
        key = re.search(r"dw_\w+", server.output())[0]
        with Client(server.url, key) as api:
            api.register()
            (decision,) = api.play("1NNN")
    with doseward.serving() as server, Client(server.url, key) as api:
        assert "dw_" not in server.output()
        assert api.read("/v1/trials/T/recommendation") == decision


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
def test_the_demo_s_curl_line_works_as_pasted_on_every_start(tmp_path):
    for _ in range(2):
        with Command(tmp_path).serving("--demo") as server:
            line = re.search(r"^curl .*$", server.output(), re.MULTILINE)[0]
            answer = subprocess.run(line, shell=True, capture_output=True, check=True, timeout=30).stdout
            assert json.loads(answer)["action"] == "stay"
    assert (tmp_path / "doseward.db").exists()


@sqlite_only
def test_a_busy_port_does_not_use_up_the_admin_key(doseward, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "--port" in doseward("serve", "--port", taken.getsockname()[1], status=1).stderr
    assert not (tmp_path / "doseward.db").exists()


def test_keys_are_created_on_an_empty_database_listed_and_revoked(doseward):
    created = doseward("keys", "create", "--name", "[bold]site", "--role", "edc", "--trial", "A", "--trial", "B")
    assert re.fullmatch(r"dw_\w+\n", created.stdout)
    assert "[bold]site" in doseward("keys", "list").stdout
    doseward("keys", "revoke", created.stdout.split("_")[1])
    (key,) = json.loads(doseward("keys", "list", "--json").stdout)
    assert (key["role"], key["trials"], bool(key["revoked_at"])) == ("edc", ["A", "B"], True)
    assert "'viewer'" in doseward("keys", "create", "--name", "x", "--role", "root", status=2).stderr


def test_migrate_is_safe_to_repeat(doseward):
    assert "Created" in doseward("migrate").stdout
    assert "up to date" in doseward("migrate").stdout
