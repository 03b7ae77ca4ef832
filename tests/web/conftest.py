from contextlib import ExitStack, closing

import pytest

from tests.support.pages import Reader


@pytest.fixture
def reader_for(server_url, new_user):
    """Logged in as a new user of this role, who is named after it."""

    def log_in(role, trials=None):
        if role:
            new_user(role, role, trials)
        return readers.enter_context(closing(Reader(server_url, role)))

    with ExitStack() as readers:
        yield log_in


@pytest.fixture
def admin(reader_for):
    return reader_for("admin")
