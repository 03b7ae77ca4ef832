import json
import subprocess

from app.services.accounts.passwords import check_password
from tests.support.client import PASSWORD
from tests.support.marks import postgresql_only, sqlite_only
from tests.support.servers import WarmCommand
from tests.support.tampering import tamper


def test_verify_names_the_first_bad_event(doseward, api, database):
    api.register()
    receipt = api.play("1NNN 2NTN")[-1]["audit_head"]
    assert json.loads(doseward("verify", "--json", "--head", receipt).stdout)["decisions_replayed"] == 3
    assert "No event has the hash" in doseward("verify", "--head", "0" * 64, status=1).stdout
    tamper(database, "UPDATE cohorts SET voided = true WHERE number = 2")
    assert "FAILED  T: event 5" in doseward("verify", "--trial", "T", status=1).stdout


@sqlite_only
def test_verify_does_not_pass_a_database_that_is_not_there(doseward, tmp_path):
    assert "no database" in doseward("verify", status=1).stderr
    assert not list(tmp_path.iterdir())


@sqlite_only
def test_a_backup_of_a_live_database_restores_and_verifies(doseward, api, tmp_path):
    api.register()
    receipt = api.play("1NNN")[-1]["audit_head"]
    (restored := tmp_path / "restored").mkdir()
    doseward("backup", restored / "doseward.db")
    assert "already exists" in doseward("backup", restored / "doseward.db", status=1).stderr
    assert "2 decisions replayed" in WarmCommand(restored)("verify", "--head", receipt).stdout


@postgresql_only
def test_a_postgresql_dump_restores_and_verifies(doseward, api, postgres, database_url, tmp_path):
    api.register()
    receipt = api.play("1NNN")[-1]["audit_head"]
    assert "pg_dump" in doseward("backup", "copy", status=1).stderr
    programs, dump = postgres.server.bin_path, tmp_path / "doseward.dump"
    subprocess.run([programs / "pg_dump", "--format=custom", f"--file={dump}", database_url], check=True)
    with postgres.database() as empty:
        subprocess.run(
            [programs / "pg_restore", "--no-owner", "--single-transaction", f"--dbname={empty}", dump], check=True
        )
        assert "2 decisions replayed" in WarmCommand(tmp_path, empty)("verify", "--head", receipt).stdout


@sqlite_only
def test_users_and_their_roles_are_logged(doseward, api, database):
    generated = doseward("users", "create", "--name", "Ada", "--full-name", "Dr Ada", "--role", "viewer").stdout.strip()
    assert check_password(database, "ADA", generated).full_name == "Dr Ada"
    assert "12 to" in doseward("users", "password", "ada", "--password-stdin", stdin="short\n", status=2).stderr
    doseward("users", "password", "ada", "--password-stdin", stdin=PASSWORD + "\n")
    doseward("users", "update", "ada", "--role", "clinician", "--trial", "T")
    assert check_password(database, "ada", PASSWORD).trials == ("T",)
    doseward("users", "disable", "ada")
    assert json.loads(doseward("users", "list", "--json").stdout)[0]["disabled_at"]
    events = api.read("/v1/audit")["items"][1:]
    assert [event["type"] for event in events] == [
        "user.created",
        "user.password_changed",
        "user.updated",
        "user.disabled",
    ]
    assert (events[2]["data"]["before"]["role"], events[2]["data"]["after"]["role"]) == ("viewer", "clinician")
    assert api.read("/v1/audit/verification")["valid"]
