import base64
import hmac
import threading

import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from app.db.columns import now
from app.db.webhook_tables import webhooks
from app.services import stored_secrets
from app.services.audit import verify_database
from app.services.encryption import Keyring, create_key_file
from app.services.errors import Conflict
from app.services.stored_secrets import encrypt_all, rotate, secure_at_start, survey
from app.settings import Settings
from app.worker.webhooks import deliver_next_webhook
from tests.services.webhooks.support import Endpoint, listening
from tests.support.client import OPERATOR, everything_stored, expect, refused, rows_of
from tests.support.marks import sqlite_only
from tests.support.pages import Reader
from tests.support.redcap import TOKEN, redcap_stand_in
from tests.support.tampering import tamper

PATH = "/hook/T0KEN-IN-THE-PATH?and=query"


@pytest.fixture
def key_file(tmp_path):
    create_key_file(path := tmp_path / "the.key")
    return path


class Site:
    """A trial that pulls from REDCap and sends to a receiver, under settings that can be changed."""

    def __init__(self, app, api, database, redcap, url):
        self.app, self.api, self.database, self.redcap, self.url = app, api, database, redcap, url

    def use(self, **keys):
        self.settings = self.app.state.settings = Settings(outbound_hosts="127.0.0.1", **keys)

    def connect(self, trial="T"):
        return self.api.put(f"/v1/trials/{trial}/redcap", json={"url": self.redcap.url, "token": TOKEN})

    def set_up(self, **keys):
        self.use(**keys)
        self.api.register()
        expect(self.api.put("/v1/trials/T/mapping", json={"subject": "study_no"}))
        expect(self.connect())
        self.endpoint.register(self.api, self.url + PATH)
        self.secrets = TOKEN, self.endpoint.secret, PATH

    def pull(self, listing="10NNN"):
        self.redcap.hold(rows_of(listing))
        return self.api.post("/v1/trials/T/redcap/pulls")

    def deliver(self):
        with self.database.write() as connection:
            connection.execute(webhooks.update(), {"free_at": now()})
        while deliver_next_webhook(self.database, self.settings, threading.Event()):
            pass

    def assert_works(self, listing="10NNN"):
        before = len(self.endpoint.requests)
        assert self.pull(listing).is_success
        self.deliver()
        assert "decision.made" in self.endpoint.types[before:]
        assert self.endpoint.requests[-1].path == PATH
        assert self.failures() == []

    def failures(self):
        return [str(result.failure) for result in verify_database(self.database, OPERATOR) if not result.valid]


@pytest.fixture
def site(_shared_server, api, database):
    endpoint = Endpoint()
    with redcap_stand_in() as redcap, listening(endpoint.answer) as url:
        made = Site(_shared_server[0], api, database, redcap, url)
        made.endpoint = endpoint
        yield made


def files_of(database):
    if database.sqlite_file:
        return b"".join(path.read_bytes() for path in database.sqlite_file.parent.glob("doseward.db*"))
    with database.lookup() as connection:
        connection.exec_driver_sql("CHECKPOINT")
        query = "SELECT pg_read_binary_file(pg_relation_filepath('{}'))"
        return b"".join(
            connection.exec_driver_sql(query.format(name)).scalar() for name in ("webhooks", "redcap_connectors")
        )


def test_a_ciphertext_is_plain_aes_gcm_as_the_manual_describes():
    key = bytes(range(32))
    stored = Keyring.of(Settings(secret_key=key.hex())).encrypt(TOKEN, "redcap T")
    scheme, key_id, text = stored.split(" ")
    sealed, cipher = base64.b64decode(text), AESGCM(hmac.digest(key, b"doseward stored secrets", "sha256"))
    assert (scheme, key_id) == ("aes256gcm", hmac.new(key, b"doseward id", "sha256").hexdigest()[:8])
    assert cipher.decrypt(sealed[:12], sealed[12:], b"redcap T").decode() == TOKEN


def test_secrets_stored_with_no_key_work_are_reported_and_leave_no_trace_once_there_is_one(site, database, key_file):
    site.set_up()
    site.assert_works()
    assert "UNENCRYPTED (2 of 2)" in secure_at_start(database, site.settings, OPERATOR)[1][0]
    assert all(secret.encode() in files_of(database) for secret in site.secrets)
    site.use(secret_key_file=key_file)
    assert secure_at_start(database, site.settings, OPERATOR) == (2, [])
    assert [secret for secret in site.secrets if secret.encode() in files_of(database)] == []
    assert site.api.read(site.endpoint.path)["url"] == site.url + PATH
    site.assert_works("10NNN 20NNN")


@sqlite_only
def test_an_erasure_that_was_interrupted_is_done_at_the_next_start(site, database, key_file):
    site.set_up()
    site.use(secret_key_file=key_file)
    encrypt_all(database, site.settings, OPERATOR)
    assert TOKEN.encode() in files_of(database)
    assert secure_at_start(database, site.settings, OPERATOR) == (0, [])
    assert TOKEN.encode() not in files_of(database)


def test_rotation_survives_an_interruption_and_running_processes_follow_it(site, database, key_file, monkeypatch):
    site.set_up(secret_key_file=key_file)
    old_key, backup, store = key_file.read_text(), everything_stored(database), stored_secrets._store

    def store_only_the_first(connection, caller, keyring, opened):
        if opened.secret.kind == "webhook":
            raise KeyboardInterrupt
        store(connection, caller, keyring, opened)

    with monkeypatch.context() as patch:
        patch.setattr(stored_secrets, "_store", store_only_the_first)
        with pytest.raises(KeyboardInterrupt):
            rotate(database, site.settings, OPERATOR)
    assert everything_stored(database) == backup
    site.assert_works()
    assert rotate(database, site.settings, OPERATOR) == 2
    site.assert_works("10NNN 20NNN")
    assert len(survey(database, Settings(secret_key=old_key), OPERATOR).unreadable) == 2
    assert survey(database, Settings(secret_key=key_file.read_text().split()[-1]), OPERATOR).unreadable == []
    assert Keyring.of(site.settings).decrypt(backup["redcap_connectors"][0].token, "redcap T") == TOKEN


@sqlite_only
@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({}, "No key is set"),
        ({"secret_key": "ab" * 32}, "The key that is set is"),
        ({"secret_key": "hunter2"}, "not a key"),
        ({"secret_key_file": "nowhere/the.key"}, "cannot be read"),
    ],
)
def test_without_the_key_decisions_go_on_and_messages_wait(site, database, key_file, keys, cause):
    site.set_up(secret_key_file=key_file)
    site.use(**keys)
    warnings = " ".join(secure_at_start(database, site.settings, OPERATOR)[1])
    assert (cause in warnings, "hunter2" in warnings) == (True, False)
    assert cause in expect(site.pull(), 502)["detail"]
    assert cause in site.api.read("/v1/trials/T/recommendation")["sync_error"]
    assert site.api.play("1NTN")[-1]["in_force"]["dose_level"] == 1
    for _ in range(12):  # More than a message's tries.
        site.deliver()
    oldest = site.endpoint.deliveries()[-1]
    assert (oldest["status"], [cause in each["error"] for each in oldest["attempts"]]) == ("pending", [True])
    assert cause in site.api.read(site.endpoint.path)["secret_error"]
    assert site.failures() == []
    site.use(secret_key_file=key_file)
    site.deliver()
    assert site.endpoint.types == ["sync.failed", "decision.made"]


def test_after_a_key_is_lost_the_secrets_are_entered_again(site, database, key_file, new_user, server_url):
    site.set_up(secret_key="ab" * 32)
    site.use(secret_key_file="nowhere/the.key")
    refused(site.connect(), 409, "secret_key_unusable")
    site.use(secret_key_file=key_file)
    with pytest.raises(Conflict, match="Nothing was changed"):
        rotate(database, site.settings, OPERATOR)
    expect(site.pull(), 502)
    site.deliver()
    expect(site.connect())
    route = f"{site.endpoint.path}/secret"
    for url in ("http://127.0.0.1:1/hook", site.api.read(site.endpoint.path)["url"]):
        assert list(refused(site.api.post(route, json={"url": url}), 422)) == ["/url"]
    assert list(refused(site.api.post(route, json={"url": site.url, "secret": "whsec_"}), 422)) == ["/secret"]
    new_user("boss", "admin")
    admin = Reader(server_url, "boss")
    assert "1 secret cannot be decrypted" in admin.open("/admin/webhooks").text
    admin.fill(route.replace("/v1", "/admin"), url=site.url + PATH, secret=site.endpoint.secret)
    admin.close()
    site.assert_works()
    assert site.endpoint.types[0] == "sync.failed"
    site.endpoint.secret = expect(site.api.post(route, json={"url": site.url + PATH}))["secret"]
    site.endpoint.requests.clear()
    site.assert_works("10NNN 20NNN")
    assert not any(secret in repr(everything_stored(database)) for secret in site.secrets)


@sqlite_only
def test_a_wrong_key_is_not_used_at_start_on_what_is_still_unencrypted(site, database, key_file):
    site.set_up(secret_key_file=key_file)
    site.use()
    expect(site.connect())
    assert secure_at_start(database, Settings(secret_key="ab" * 32), OPERATOR)[0] == 0


@sqlite_only
def test_a_ciphertext_is_of_no_use_in_another_row(site, database, key_file):
    site.set_up(secret_key_file=key_file)
    site.api.register(id="U")
    expect(site.connect("U"))
    other = expect(site.api.post("/v1/webhooks", json={"url": site.url + PATH}), 201)["id"]
    tamper(
        database,
        "UPDATE redcap_connectors SET token = (SELECT token FROM redcap_connectors WHERE trial_id = 'U')",
        f"UPDATE webhooks SET secret = (SELECT secret FROM webhooks WHERE id = '{other}')",
    )
    assert "copied from another row" in expect(site.pull(), 502)["detail"]
    assert "copied from another row" in site.api.read(site.endpoint.path)["secret_error"]
    assert "in its address or secret" in site.failures()[0]


@sqlite_only
def test_the_commands_make_a_key_encrypt_and_rotate(site, doseward, tmp_path):
    site.set_up()
    assert "UNENCRYPTED" in doseward("migrate").stderr
    doseward("secrets", "create-key", key := tmp_path / "new.key")
    assert key.stat().st_mode & 0o777 == 0o600
    assert "exists" in doseward("secrets", "create-key", key, status=1).stderr
    doseward.environment["DOSEWARD_SECRET_KEY_FILE"] = str(key)
    assert "UNENCRYPTED" in doseward("secrets", "status", status=1).stdout
    assert "Encrypted 2 secrets" in doseward("secrets", "rotate").stdout
    assert "Older keys" in doseward("secrets", "status").stdout
