"""How passwords and random secrets are made and stored."""

import hashlib
import secrets
import threading
import unicodedata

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


def hash_name(name: str, salt: str) -> str:
    """For a name that is no user's, and so may be a password. It takes as long as checking one does."""
    with _HASHING:
        slow = _HASHER.hash(_encoded(name), salt=salt.encode())
    return f"?{hash_secret(slow)[:32]}"  # No user's name starts so.


def password_matches(stored_hash: str, password: str) -> bool:
    try:
        with _HASHING:
            return _HASHER.verify(stored_hash, _encoded(password))
    except (VerificationError, InvalidHashError):
        return False
