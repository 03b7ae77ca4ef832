"""How passwords and random secrets are made and stored."""

import hashlib
import secrets
import threading
import unicodedata
from functools import cache

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

from app.core.faults import invalid

MIN_PASSWORD_LENGTH = 12
MAX_PASSWORD_LENGTH = 256

_HASHER = PasswordHasher()
# Each hash takes 64 MB, so a flood of attempts must queue.
_HASHING = threading.Semaphore(2)


def hash_secret(secret: str) -> str:
    """For a random secret of 128 bits or more, to which a slow hash would add nothing but latency."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def new_password() -> str:
    # No letter that looks like a digit, and nothing that a shell would interpret.
    groups = ("".join(secrets.choice("abcdefghjkmnpqrstuvwxyz23456789") for _ in range(5)) for _ in range(4))
    return "-".join(groups)


def _encoded(password: str) -> bytes:
    # Keyboards differ in how they compose accents.
    return unicodedata.normalize("NFKC", password).encode(errors="replace")


def hash_password(password: str, username: str) -> str:
    if not MIN_PASSWORD_LENGTH <= len(password) <= MAX_PASSWORD_LENGTH:
        raise invalid("password", f"Must have {MIN_PASSWORD_LENGTH} to {MAX_PASSWORD_LENGTH} characters.")
    if password.lower() == username.lower():
        raise invalid("password", "Must not be the user's name.")
    with _HASHING:
        return _HASHER.hash(_encoded(password))


@cache
def _decoy() -> str:
    return hash_password(new_password(), "")


def password_matches(stored_hash: str | None, password: str) -> bool:
    """With no stored hash it takes just as long, so that the time does not tell which users exist."""
    against = stored_hash or _decoy()
    try:
        with _HASHING:
            return _HASHER.verify(against, _encoded(password))
    except (VerificationError, InvalidHashError):
        return False
