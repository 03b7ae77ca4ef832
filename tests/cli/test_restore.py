import hashlib
import json
import shutil
import subprocess
from contextlib import closing

from app.cli.backup import warn_of_an_unrestored_backup
from app.db.backups import make_backup
from app.db.database import Database
from app.services.accounts.keys import list_keys, revoke_key
from app.services.audit import verify_log
from tests.support.client import OPERATOR, expect
from tests.support.marks import postgresql_only, sqlite_only
from tests.support.servers import WarmCommand

UNASKED = ("--yes", "--by", "Olga", "--reason", "The disk failed")


@sqlite_only
def test_it_waits_for_the_server_and_asks_about_each_key(doseward, api, client_for, database, tmp_path):
    edc = client_for("edc")
    api.register()
    make_backup(database.sqlite_file, tmp_path / "backup.db")
    receipt = api.play("1NTT")[-1]["audit_head"]
    assert "is in use" in doseward("restore", "backup.db", *UNASKED, status=1).stderr
    assert "Cohort 1 reported. 10 mg: 2 DLTs in 3 patients" in doseward("restore", "backup.db", "--dry-run").stderr
    names = [key.name for key in sorted(list_keys(database, OPERATOR), key=lambda key: key.id)]
    answers = "Olga\nThe disk failed\n" + "".join("y\n" if name == "admin" else "n\n" for name in names)
    database.close()
    doseward("restore", "backup.db", stdin=answers + "n\n", status=1)
    assert api.read("/v1/trials/T")["enrolled"] == 3
    database.close()
    assert "T, at decision" in doseward("restore", "backup.db", stdin=answers + "y\n").stdout
    assert (api.read("/v1/trials/T")["in_force"]["basis"], edc.get("/v1/trials").status_code) == ("restore", 401)
    (aside,) = tmp_path.glob("doseward.db.replaced-*")
    with closing(Database(f"sqlite:///{aside}")) as replaced:
        assert verify_log(replaced, OPERATOR, "T", receipt).valid


@sqlite_only
def test_a_server_on_a_deleted_file_is_noticed_and_so_is_a_backup_copied_into_place(
    doseward, api, database, database_url, tmp_path, capsys
):
    def warning():
        with closing(Database(database_url)) as opened:
            warn_of_an_unrestored_backup(opened)
        return capsys.readouterr().err

    api.register()
    doseward("backup", "backup.db")
    assert warning() == ""
    database.sqlite_file.unlink()
    assert "is in use" in doseward("restore", "backup.db", *UNASKED, status=1).stderr
    database.close()
    for file in tmp_path.glob("doseward.db*"):
        file.unlink()
    shutil.copy(tmp_path / "backup.db", database.sqlite_file)
    assert "doseward restore --in-place" in warning()
    doseward("restore", "--in-place", "--keep-key", "admin", *UNASKED)
    assert warning() == ""
    assert api.read("/v1/trials/T")["in_force"]["basis"] == "restore"


@postgresql_only
def test_a_death_that_pg_restore_lost_is_named_and_waited_on(
    api, database, new_user, postgres, database_url, tmp_path, request
):
    def cohort(grade):
        return {"number": 1, "dose_level": 1, "subjects": [{"id": "a", "outcome": "dlt", "dlt": {"grade": grade}}]}

    new_user()
    api.register()
    api.report(cohort(4))
    programs, dump = postgres.server.bin_path, tmp_path / "doseward.dump"
    subprocess.run([programs / "pg_dump", "--format=custom", f"--file={dump}", database_url], check=True)
    expect(api.revise(cohort(5), "The patient died"))
    with postgres.database() as url, closing(Database(url)) as restored:
        subprocess.run([programs / "pg_restore", "--no-owner", f"--dbname={url}", dump], check=True)
        WarmCommand(tmp_path, url)("restore", dump, "--in-place", "--replaced", database_url, *UNASKED, "--keep-all")
        request.getfixturevalue("_shared_server")[0].state.database = restored
        sequence = api.read("/v1/trials/T/recommendation")["sequence"]
        in_force = expect(api.sign(sequence, meaning="release", reason="Checked"), 201)["in_force"]
    assert (in_force["dose"], "a death (grade 5) at 10 mg" in in_force["explanation"]) == (None, True)


@postgresql_only
def test_a_database_that_pg_restore_has_filled(api, client_for, database, postgres, database_url, tmp_path):
    client_for("edc")
    api.register()
    programs, dump = postgres.server.bin_path, tmp_path / "doseward.dump"
    subprocess.run([programs / "pg_dump", "--format=custom", f"--file={dump}", database_url], check=True)
    api.play("1NNT")
    revoke_key(database, OPERATOR, "edc")
    with postgres.database() as url, closing(Database(url)) as restored:
        doseward, options = WarmCommand(tmp_path, url), (dump, "--in-place", "--replaced", database_url, *UNASKED)
        assert "pg_restore first" in doseward("restore", *options, status=1).stderr
        subprocess.run([programs / "pg_restore", "--no-owner", f"--dbname={url}", dump], check=True)
        with restored.lookup():
            assert "is in use" in doseward("restore", *options, status=1).stderr
        restored.close()
        done = json.loads(doseward("restore", *options, "--keep-all", "--json").stdout)
        assert done["backup_sha256"] == hashlib.sha256(dump.read_bytes()).hexdigest()
        assert [each["alias"] for each in (*done["kept"], *done["ended"])] == ["admin", "edc"]
        assert "Cohort 1 reported" in done["lost_events"]["T"][0]
        assert (
            "2 decisions replayed" in doseward("verify", "--strict", "--head", done["trials"][0]["audit_head"]).stdout
        )
