import threading
from contextlib import ExitStack

import pytest

from app.worker.webhooks import deliver_next_webhook
from tests.services.webhooks.support import Endpoint, listening


@pytest.fixture
def subscribe(api):
    """Starts a receiver, and registers it."""
    with ExitStack() as stack:

        def start(client=api, path="/hook", **fields):
            endpoint = Endpoint()
            url = stack.enter_context(listening(endpoint.answer))
            stack.callback(endpoint.answering.set)
            endpoint.register(client, url + path, **fields)
            return endpoint

        yield start


@pytest.fixture
def deliver(database, settings):
    """Sends everything that is due, as a worker with these settings would."""

    def run(**changes):
        while deliver_next_webhook(database, settings.model_copy(update=changes), threading.Event()):
            pass

    return run
