"""A receiver on loopback that verifies as an integrator's would, and short cuts for driving deliveries."""

import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from standardwebhooks import Webhook

from app.db.columns import now
from app.db.webhook_tables import webhook_deliveries
from tests.support.client import expect


@contextmanager
def listening(answer):
    """Yields the base URL of a server that calls `answer` with each request, whose `body` has been read."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            with suppress(ConnectionError):
                answer(self)

        def do_GET(self):
            self.do_POST()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def reply(request, status, body=b"", **headers):
    request.send_response(status)
    for name, value in {"Content-Length": len(body), **headers}.items():
        request.send_header(name, str(value))
    request.end_headers()
    request.wfile.write(body)


class Endpoint:
    """A webhook and its receiver. Clear `answering` to make requests hang."""

    def __init__(self):
        self.requests, self.status, self.headers = [], 204, {}
        self.answering = threading.Event()
        self.answering.set()

    def answer(self, request):
        self.requests.append(request)
        self.answering.wait()
        reply(request, self.status, **self.headers)

    def register(self, client, url, **fields):
        response = client.post("/v1/webhooks", json={"url": url, **fields})
        self.created = expect(response, 201)
        self.client, self.path, self.secret = client, response.headers["location"], self.created["secret"]

    @property
    def messages(self):
        """Raises unless every one is properly signed."""
        return [Webhook(self.secret).verify(request.body, dict(request.headers)) for request in self.requests]

    @property
    def types(self):
        return [message["type"] for message in self.messages]

    @property
    def ids(self):
        return [request.headers["webhook-id"] for request in self.requests]

    def deliveries(self, **parameters):
        return self.client.read(f"{self.path}/deliveries", **parameters)["items"]

    def redeliver(self, delivery_id):
        return self.client.post(f"{self.path}/deliveries/{delivery_id}/redeliveries")


def status_codes(delivery):
    return [attempt["status_code"] for attempt in delivery["attempts"]]


def skip_the_wait(database):
    with database.write() as connection:
        connection.execute(webhook_deliveries.update().filter_by(status="pending"), {"next_attempt_at": now()})
