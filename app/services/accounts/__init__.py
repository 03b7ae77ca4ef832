"""Keys, users, passwords and logins."""

from app.services.accounts.signers import identify_signer

# All that the other packages of services may use.
__all__ = ["identify_signer"]
