"""The way into a new installation. There is no default credential."""

from app.db.database import Database
from app.services.access import Caller
from app.services.accounts.keys import create_first_admin_key
from app.services.accounts.users import NewUser, create_user, list_users
from app.services.hashing import new_password

USERNAME = "admin"


def create_first_admin(database: Database, caller: Caller) -> tuple[str, str | None] | None:
    """An API key if the database has never had one; with it a password, if it has no user either."""
    if (key := create_first_admin_key(database, caller)) is None:
        return None
    if list_users(database, caller):
        return key, None
    password = new_password()
    create_user(database, caller, NewUser(username=USERNAME, full_name="Administrator", role="admin"), password)
    return key, password
