"""Each release's exported logs, under today's program."""

import json

import pytest
from typer.testing import CliRunner

from app.cli import commands
from app.core.rules import RULES_VERSION
from app.services.audit import verify_export
from app.trial.ledger import Ledger
from app.trial.records import LoggedDecision
from tests.releases.sets import RELEASES

pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.folder.name)


def test_the_command_verifies_each_against_its_receipt(release):
    answers = release.record("sqlite")["answers"]
    logs = {then["trial_id"] or "accounts": then for path, then in answers.items() if path.endswith("/verification")}
    assert {export.stem for export in release.exports} == set(logs)
    for export in release.exports:
        then = logs[export.stem]
        done = CliRunner().invoke(commands, ["verify", str(export), "--head", then["head"], "--json"])
        assert done.exit_code == 0, done.output
        assert json.loads(done.stdout)["decisions_replayed"] == then["decisions_replayed"]


def scaled(value, factor):
    if isinstance(value, dict):
        return {name: scaled(each, factor) for name, each in value.items()}
    if isinstance(value, list):
        return [scaled(each, factor) for each in value]
    return value * factor if isinstance(value, float) else value


@pytest.mark.parametrize(("error", "reproduced"), [(1e-10, True), (-1e-10, True), (1e-4, False)])
def test_only_the_last_digits_may_differ_on_another_machine(release, monkeypatch, error, reproduced):
    drafted = Ledger._drafted

    def drafted_elsewhere(ledger):
        decision, minutes = drafted(ledger)
        return LoggedDecision.model_validate(scaled(decision.model_dump(mode="json"), 1 + error)), minutes

    monkeypatch.setattr(Ledger, "_drafted", drafted_elsewhere)
    trials = [export for export in release.exports if export.stem not in ("accounts", *release.corrected_since)]
    results = [verify_export(export.read_bytes()) for export in trials]
    # A difference is put down to older rules only if they made the decision.
    is_older = (
        release.record("sqlite")["answers"]["/v1/trials/boin/recommendation"].get("rules_version", 1) < RULES_VERSION
    )
    expected = (True, False) if reproduced else (is_older, is_older)
    assert {(result.valid, bool(result.not_reproduced)) for result in results} == {expected}
