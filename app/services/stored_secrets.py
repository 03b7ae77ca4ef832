"""All the stored secrets at once: how they stand, encrypting them, and rotating their key."""

import stat
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal

from sqlalchemy import Connection, select

from app.audit.accounts import TOKEN_ENCRYPTED, account_state, log_account, log_occurrence
from app.core.fields import Model
from app.core.wording import counted
from app.db.database import Database, DatabaseUnavailable
from app.db.remnants import erase_remnants, owe_erasure
from app.db.tables import redcap_connectors
from app.db.webhook_tables import webhooks
from app.services.access import Caller, Permission
from app.services.account_changes import changing_accounts
from app.services.encryption import Keyring, Unreadable, add_key, key_id_of
from app.services.errors import Conflict
from app.services.imports.redcap_tokens import ERASED, token_place
from app.services.webhooks.credentials import Credentials, as_stored, read_credentials
from app.settings import Settings

REMNANTS = (
    "The database's files may still hold old secrets unencrypted: they could not be rewritten. "
    "When it is idle and has room, run as its owner: doseward secrets encrypt"
)


class StoredSecret(Model):
    kind: Literal["redcap", "webhook"]
    name: str
    """The trial's id, or the webhook's."""
    key_id: str | None
    """Null if it is not encrypted."""
    error: str | None
    """Why it cannot be decrypted."""

    def __str__(self) -> str:
        return f"the REDCap token of {self.name}" if self.kind == "redcap" else f"the secret of webhook {self.name}"


class Survey(Model):
    key_id: str | None
    """Of the key that encrypts."""
    key_ids: tuple[str, ...]
    key_faults: tuple[str, ...]
    secrets: tuple[StoredSecret, ...]

    @property
    def unencrypted(self) -> list[StoredSecret]:
        return [each for each in self.secrets if each.key_id is None]

    @property
    def unreadable(self) -> list[StoredSecret]:
        return [each for each in self.secrets if each.error]

    def warnings(self) -> Iterator[str]:
        yield from (fault for fault in self.key_faults if not any(fault in str(each.error) for each in self.secrets))
        if unreadable := self.unreadable:
            yield (
                f"{counted(len(unreadable), 'secret')} cannot be decrypted, so those pulls fail and those messages "
                "wait. Supply the key, or enter each secret again."
            )
            for error in dict.fromkeys(each.error for each in unreadable):
                first, *others = (each for each in unreadable if each.error == error)
                yield f"Cannot decrypt {first}{f', and {len(others)} more like it' if others else ''}. {error}"
        if unencrypted := self.unencrypted:
            remedy = (
                "Run: doseward secrets encrypt"
                if self.key_id
                else "Make a key with `doseward secrets create-key FILE`, set DOSEWARD_SECRET_KEY_FILE, and restart."
            )
            yield (
                f"REDCap tokens and webhook secrets are stored UNENCRYPTED ({len(unencrypted)} of "
                f"{len(self.secrets)}). Whoever has the database or a backup can use them. {remedy}"
            )


@dataclass(frozen=True)
class _Opened:
    secret: StoredSecret
    value: str | Credentials | None = field(repr=False)


def _open_all(connection: Connection, settings: Settings, *, lock: bool = False) -> tuple[Keyring, list[_Opened]]:
    links = redcap_connectors.c
    of_links = select(links.trial_id, links.token).where(links.token != ERASED).order_by(links.trial_id)
    tokens = connection.execute(of_links.with_for_update(key_share=True) if lock else of_links).all()
    # The accounts log's lock already keeps these as they are.
    endpoints = connection.execute(select(webhooks.c.id, webhooks.c.url, webhooks.c.secret).order_by(webhooks.c.id))
    rows = [("redcap", name, "", token) for name, token in tokens] + [("webhook", *row) for row in endpoints]
    keyring, opened = Keyring.of(settings), []
    for kind, name, url, stored in rows:
        value: str | Credentials | None = None
        error = None
        try:
            value = (
                keyring.decrypt(stored, token_place(name))
                if kind == "redcap"
                else read_credentials(keyring, name, url, stored)
            )
        except Unreadable as unreadable:
            error = unreadable.cause
        opened.append(_Opened(StoredSecret(kind=kind, name=name, key_id=key_id_of(stored), error=error), value))
    return keyring, opened


def survey(database: Database, settings: Settings, caller: Caller) -> Survey:
    caller.require(Permission.ADMINISTER)
    with database.read() as connection:
        keyring, opened = _open_all(connection, settings)
    secrets = [each.secret for each in opened]
    return Survey(key_id=keyring.current_id, key_ids=keyring.ids, key_faults=keyring.faults, secrets=secrets)


def encrypt_all(database: Database, settings: Settings, caller: Caller, *, only_unencrypted: bool = False) -> int:
    """Puts each readable secret under the newest key, in one transaction. Returns how many that changed."""
    caller.require(Permission.ADMINISTER)
    with changing_accounts(database) as connection:
        keyring, opened = _open_all(connection, settings, lock=True)
        if keyring.current_id is None:
            cause = " ".join(keyring.faults) or "Set DOSEWARD_SECRET_KEY_FILE or DOSEWARD_SECRET_KEY."
            raise Conflict("secret_key_unusable", f"There is no key to encrypt with. {cause}")
        due = [each for each in opened if each.value is not None and each.secret.key_id != keyring.current_id]
        due = [each for each in due if each.secret.key_id is None or not only_unencrypted]
        for each in due:
            _store(connection, caller, keyring, each)
        if any(each.secret.key_id is None for each in due):
            owe_erasure(connection)
    return len(due)


def _store(connection: Connection, caller: Caller, keyring: Keyring, opened: _Opened) -> None:
    name, key_id = opened.secret.name, keyring.current_id
    if isinstance(opened.value, Credentials):
        before = account_state(connection, "webhook", name)
        connection.execute(webhooks.update().filter_by(id=name), as_stored(keyring, name, opened.value))
        log_account(connection, caller.actor, "webhook", "encrypted", name, before, key_id=key_id)
    else:
        token = keyring.encrypt(str(opened.value), token_place(name))
        connection.execute(redcap_connectors.update().filter_by(trial_id=name), {"token": token})
        log_occurrence(connection, caller.actor, TOKEN_ENCRYPTED, name, key_id=key_id)


def rotate(database: Database, settings: Settings, caller: Caller) -> int:
    """The new key is on the disk before anything needs it, and the old ones stay for the backups."""
    if settings.secret_key_file is None or settings.secret_key is not None:
        raise Conflict(
            "no_key_file",
            "This adds a key to the file in DOSEWARD_SECRET_KEY_FILE, which must be the only key setting. With "
            "DOSEWARD_SECRET_KEY, set it to OLD,NEW in every process, then run: doseward secrets encrypt",
        )
    found = survey(database, settings, caller)
    if found.key_id is None or found.unreadable:
        # It may be the wrong file, and then the running processes would never see the new key.
        raise Conflict("secret_key_unusable", f"Nothing was changed. {' '.join(found.warnings())}")
    try:
        add_key(settings.secret_key_file)
    except OSError as error:
        raise Conflict("secret_key_unusable", f"The key file cannot be added to: {error.strerror}.") from None
    return encrypt_all(database, settings, caller)


def secure_at_start(database: Database, settings: Settings, caller: Caller) -> tuple[int, list[str]]:
    """How many secrets it encrypted, and what the operator must be told."""
    found, encrypted = survey(database, settings, caller), 0
    # A key that cannot read the others is likely the wrong one, and would lock the right one out of these.
    if found.unencrypted and found.key_id and not found.unreadable:
        with suppress(Conflict, DatabaseUnavailable):
            encrypted = encrypt_all(database, settings, caller, only_unencrypted=True)
        found = survey(database, settings, caller)
    warnings = [*found.warnings(), *([] if erase_remnants(database) else [REMNANTS])]
    with suppress(OSError):
        if settings.secret_key_file and settings.secret_key_file.stat().st_mode & stat.S_IROTH:
            warnings.append("Every user of this machine can read the file in DOSEWARD_SECRET_KEY_FILE. Run chmod 600.")
    return encrypted, warnings
