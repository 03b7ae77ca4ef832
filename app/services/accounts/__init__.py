"""Keys, users, passwords and logins."""

from app.services.accounts.passwords import check_password

# All that the other packages of services may use.
__all__ = ["check_password"]
