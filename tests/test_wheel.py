"""The built wheel, installed where the checkout cannot be imported."""

import io
import json
import re
import subprocess
import sys
import sysconfig
import venv
from contextlib import closing
from pathlib import Path

import pytest
from pypdf import PdfReader

from tests.support.client import Client
from tests.support.pages import Reader
from tests.support.servers import Command

ROOT = Path(__file__).parents[1]


class Installed(Command):
    """The `doseward` script of another environment."""

    def __init__(self, prefix, folder):
        super().__init__(folder)
        self.prefix = prefix
        self.environment.pop("PYTHONPATH", None)

    def _launch(self, arguments):
        return super()._launch(arguments) | {"args": [self.prefix / "bin/doseward", *map(str, arguments)]}


def python(*arguments, program=sys.executable, cwd=ROOT):
    return subprocess.check_output([program, "-I", *arguments], cwd=cwd, text=True, timeout=120).strip()


@pytest.fixture
def installed(tmp_path):
    python("-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path)
    (wheel,) = tmp_path.glob("*.whl")
    venv.create(prefix := tmp_path / "venv", symlinks=True)
    own_python = prefix / "bin/python"
    python("-m", "pip", "--python", own_python, "install", "--quiet", "--no-index", "--no-deps", wheel)
    # This lends our dependencies, but not our .pth files, one of which leads to the checkout.
    (packages,) = prefix.glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text(f"{sysconfig.get_path('purelib')}\n{sysconfig.get_path('platlib')}\n")
    paths = python("-c", "import app, sys, json; print(json.dumps([app.__file__, *sys.path]))", program=own_python)
    module, *searched = (Path(path).resolve() for path in json.loads(paths))
    assert module.is_relative_to(prefix.resolve())
    assert ROOT.resolve() not in searched
    return Installed(prefix, tmp_path)


def test_it_migrates_runs_a_trial_and_serves_the_dashboard_and_a_pdf(installed):
    assert "Created the schema" in installed("migrate").stdout
    with installed.serving() as server:
        key = re.search(r"API key: (\S+)", server.output())[1]
        username, password = re.search(r"login: (\S+), password (\S+)", server.output()).groups()
        with Client(server.url, key) as api, closing(Reader(server.url)) as reader:
            api.register("crm", max_sample_size=9)
            assert api.play("1NNN 2NNN 3NTT")[-1]["status"] == "completed"
            api.assert_verifies()
            report = PdfReader(io.BytesIO(api.get("/v1/trials/T/report").raise_for_status().content))
            assert "40 mg" in report.pages[0].extract_text()

            assert "/trials/T" in reader.fill("/login", username=username, password=password).links
            assert "40 mg" in reader.open("/trials/T").text
            for file in (ROOT / "app/web/static").iterdir():
                assert reader.get(f"/static/{file.name}").content == file.read_bytes(), file.name
            scripts = re.findall(r'<script src="([^"]+)"', reader.get("/docs").text)
            assert {reader.get(script).status_code for script in scripts} == {200}
