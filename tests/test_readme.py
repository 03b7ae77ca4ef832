import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.marks import sqlite_only
from tests.support.servers import Command

ROOT = Path(__file__).parent.parent


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
def test_the_first_screen_takes_a_trial_to_its_mtd(tmp_path):
    script = re.search(r"```bash\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    doseward = Command(tmp_path)
    with doseward.serving("--demo") as server:
        script = script.replace("http://127.0.0.1:8000", server.url)
        script = script.replace(".venv/bin/doseward", f"'{sys.executable}' -m app")
        output = subprocess.check_output(["bash", "-ec", script], cwd=tmp_path, env=doseward.environment, text=True)
    promised = re.findall(r"\| show +# (.*)", script)
    assert promised[-1] == "The MTD is 20 mg"
    for promise, line in zip(promised, output.splitlines()[1:], strict=True):
        assert promise in line


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
@sqlite_only
def test_the_integration_guide_s_example_runs(api, new_key, server_url):
    script = re.search(r"```bash\n(.*?)```", (ROOT / "docs/integrator/integration.md").read_text(), re.DOTALL)[1]
    subprocess.run(
        ["bash", "-ec", f"KEY={new_key()}\n" + script.replace("http://127.0.0.1:8000", server_url)],
        cwd=ROOT,
        check=True,
    )
    assert api.read("/v1/trials/EDC-1/recommendation")["doses"][1]["dlts"] == 2


def _anchors(page):
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in re.findall(r"(?m)^#+ (.*)", prose)}


def test_every_link_in_the_manual_leads_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name} links to {path}"
            assert not anchor or anchor in _anchors(target), f"{page.name} links to {path}#{anchor}"
