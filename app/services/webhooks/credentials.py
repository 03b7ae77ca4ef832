"""A webhook's signing secret and its URL, whose path may be a secret too, as the table holds them."""

from typing import NamedTuple

from app.audit.account_states import receiver_of
from app.services.encryption import Keyring, Unreadable, key_id_of


class Credentials(NamedTuple):
    url: str
    secret: str


def _place(webhook_id: str, url: str) -> str:
    return f"webhook {webhook_id} {receiver_of(url)}"


def as_stored(keyring: Keyring, webhook_id: str, credentials: Credentials) -> dict[str, str]:
    """The two are encrypted as one. The host stays readable, for verification and for an admin who has no key."""
    url, secret = credentials
    stored = keyring.encrypt(f"{secret} {url}", _place(webhook_id, url))
    return credentials._asdict() if key_id_of(stored) is None else {"url": f"{receiver_of(url)}/…", "secret": stored}


def read_credentials(keyring: Keyring, webhook_id: str, url: str, secret: str) -> Credentials:
    """From the stored columns. Raises Unreadable."""
    if key_id_of(secret) is None:
        return Credentials(url, secret)
    try:
        secret, _, url = keyring.decrypt(secret, _place(webhook_id, url)).partition(" ")
    except Unreadable as error:
        remedy = "Messages wait until the operator supplies that key, or the address and secret are entered again."
        raise Unreadable(error.cause, f"The webhook's secret cannot be decrypted. {error} {remedy}") from None
    return Credentials(url, secret)
