import csv
import io
import json
import re
import subprocess
import sys
from pathlib import Path

from app.services.audit import verify_export
from tests.support.marks import sqlite_only
from tests.support.servers import WarmCommand

EXPORT = "/v1/trials/T/audit/export"


def test_an_auditor_checks_an_export_as_the_manual_says(eventful, tmp_path):
    manual = (Path(__file__).parents[2] / "docs/inspector/audit.md").read_text()
    script = re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1]
    assert set(re.findall(r"^import (\w+)", script, re.MULTILINE)) == {"hashlib", "json", "rfc8785"}

    def check(text):
        (tmp_path / "audit.jsonl").write_text(text)
        return subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)

    export = eventful.get(EXPORT).text
    assert eventful.read("/v1/trials/T")["audit_head"] in check(export).stdout
    assert "event 7" in check(export.replace('"dlt"', '"no_dlt"')).stderr


def test_the_command_verifies_an_export_with_no_database(eventful, tmp_path):
    (folder := tmp_path / "auditor").mkdir()
    doseward, lines = WarmCommand(folder), eventful.get(EXPORT).text.splitlines(keepends=True)
    receipt = json.loads(lines[7])["hash"]
    (folder / "whole.jsonl").write_text("".join(lines))
    (folder / "cut.jsonl").write_text("".join(lines[:6]))
    assert "6 decisions replayed" in doseward("verify", "whole.jsonl", "--head", receipt).stdout
    assert "cut off or rewritten" in doseward("verify", "cut.jsonl", "--head", receipt, status=1).stdout
    assert len(list(folder.iterdir())) == 2


@sqlite_only
def test_an_export_survives_being_saved_again(eventful):
    text = eventful.get(EXPORT).text
    unescaped = "\n".join(
        json.dumps(json.loads(line), ensure_ascii=False, sort_keys=True) for line in text.splitlines()
    )
    for raw in (text.replace("\n", "\r\n").encode("utf-8-sig"), text.encode("utf-16"), f"\n{unescaped}".encode()):
        assert verify_export(raw).events == 13
    assert "Line 13" in verify_export(text[:-20].encode()).failure.detail
    assert verify_export(eventful.get("/v1/audit/export").content).valid


def test_the_csv_is_readable_and_holds_no_formula(eventful):
    text = eventful.get(EXPORT, params={"format": "csv"}).content.decode("utf-8-sig")
    rows = list(csv.DictReader(io.StringIO(text)))
    assert [row["hash"] for row in rows] == [event["hash"] for event in eventful.events()]
    correction = rows[8]
    assert (correction["before"], correction["after"]) == ("20 mg: 0 DLTs in 3 patients", "20 mg: 0 DLTs in 4 patients")
    assert correction["reason"] == "'@SUM(A1);'=1+1\n'-2"
    assert "20 mg, 30 mg, 40 mg" in rows[10]["after"]
    assert rows[12]["summary"] == "Decision 5 accepted by Dr Ada (ada)"
    for delimiter in ",;\t":
        cells = [cell for row in csv.reader(io.StringIO(text), delimiter=delimiter) for cell in row]
        assert not [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@"))]
