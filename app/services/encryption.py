"""Encrypts the secrets that must be read back, under keys that the database never holds."""

import base64
import hmac
import logging
import os
import re
import secrets
from dataclasses import dataclass, field
from pathlib import Path

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from app.services.errors import Conflict
from app.settings import Settings

# It ends in a space, which no token or signing secret has.
_SCHEME = "aes256gcm "
_NONCE_BYTES = 12
_MAX_FILE_BYTES = 100_000
_VARIABLE, _FILE = "DOSEWARD_SECRET_KEY", "The file in DOSEWARD_SECRET_KEY_FILE"

logger = logging.getLogger(__name__)


class Unreadable(Exception):
    """A stored secret cannot be decrypted. The message holds no secret."""

    def __init__(self, cause: str, message: str | None = None) -> None:
        super().__init__(message or cause)
        self.cause = cause


def key_id_of(stored: str) -> str | None:
    """None if it is not encrypted."""
    return "".join(filter(str.isalnum, stored[len(_SCHEME) :][:8])) if stored.startswith(_SCHEME) else None


@dataclass(frozen=True)
class Keyring:
    keys: tuple[bytes, ...] = field(repr=False)
    """Any of them decrypts. The last encrypts."""
    faults: tuple[str, ...]
    """What is wrong with the settings."""

    @classmethod
    def of(cls, settings: Settings) -> "Keyring":
        """Call it after reading the row. The file is read each time, so that a running process follows a rotation."""
        sources, keys, faults = {}, [], []
        if settings.secret_key_file is not None:
            try:
                with settings.secret_key_file.open(encoding="utf-8-sig", errors="replace") as file:
                    sources[_FILE] = file.read(_MAX_FILE_BYTES)
            except OSError as error:
                faults.append(f"{_FILE} cannot be read: {error.strerror}.")
        if settings.secret_key is not None:
            sources[_VARIABLE] = settings.secret_key.get_secret_value()
        for source, text in sources.items():
            words = re.sub("#.*", "", text).replace(",", " ").split()
            sound = [bytes.fromhex(word) for word in words if re.fullmatch("[0-9a-fA-F]{64}", word)]
            keys += sound
            if not words or len(sound) < len(words):
                found = "something that is not a key" if words else "no key"
                faults.append(f"{source} holds {found}. A key is 64 hexadecimal digits.")
        return cls(tuple(keys), tuple(faults))

    @property
    def ids(self) -> list[str]:
        return [_derived(key, b"id").hex()[:8] for key in self.keys]

    @property
    def current_id(self) -> str | None:
        return self.ids[-1] if self.keys else None

    def encrypt(self, secret: str, place: str) -> str:
        """What to store. It decrypts only at that `place`. If no key was asked for, it is the secret itself."""
        if not self.keys and self.faults:
            detail = (
                f"The secret cannot be encrypted, so nothing was stored. Tell the operator. {' '.join(self.faults)}"
            )
            raise Conflict("secret_key_unusable", detail)
        if not self.keys:
            logger.warning("A secret is being stored UNENCRYPTED. Set DOSEWARD_SECRET_KEY_FILE.")
            return secret
        nonce = secrets.token_bytes(_NONCE_BYTES)
        sealed = nonce + _cipher(self.keys[-1]).encrypt(nonce, secret.encode(), place.encode())
        return f"{_SCHEME}{self.current_id} {base64.b64encode(sealed).decode()}"

    def decrypt(self, stored: str, place: str) -> str:
        if (key_id := key_id_of(stored)) is None:
            return stored
        if key_id not in self.ids:
            lack = "No key is set." if not self.keys else f"The key that is set is {self.current_id}."
            raise Unreadable(f"It was encrypted with the key {key_id}. {' '.join(self.faults) or lack}")
        try:
            sealed = base64.b64decode(stored.rpartition(" ")[2], validate=True)
            cipher = _cipher(self.keys[self.ids.index(key_id)])
            return cipher.decrypt(sealed[:_NONCE_BYTES], sealed[_NONCE_BYTES:], place.encode()).decode()
        except (InvalidTag, ValueError):
            raise Unreadable("It was altered in the database, or copied from another row.") from None


def _derived(key: bytes, purpose: bytes) -> bytes:
    return hmac.digest(key, b"doseward " + purpose, "sha256")


def _cipher(key: bytes) -> AESGCM:
    return AESGCM(_derived(key, b"stored secrets"))


def create_key_file(path: Path) -> None:
    """Raises OSError. It never replaces a file, whose key may be the only copy."""
    _write_key(path, os.O_CREAT | os.O_EXCL, "")
    if os.name == "posix":
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def add_key(path: Path) -> None:
    """Raises OSError. It only appends, so neither a crash nor a second rotation can lose a key."""
    _write_key(path, os.O_APPEND, "" if path.read_bytes().endswith(b"\n") else "\n")


def _write_key(path: Path, flags: int, prefix: str) -> None:
    with open(os.open(path, os.O_WRONLY | flags, 0o600), "w", encoding="ascii") as file:
        file.write(f"{prefix}{secrets.token_hex(32)}\n")
        file.flush()
        os.fsync(file.fileno())
