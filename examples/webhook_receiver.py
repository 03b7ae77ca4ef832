"""Verifies Doseward's webhooks and prints them. It needs only the standardwebhooks package.

WEBHOOK_SECRET=whsec_... python examples/webhook_receiver.py [PORT]
"""

import os
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer
from typing import Any

from standardwebhooks import Webhook, WebhookVerificationError

MAX_BYTES = 1_000_000

# A real receiver keeps these in its database, in the transaction that acts on the message.
seen_ids: set[str] = set()
latest_orders: dict[str, int] = {}


def act_on(kind: str, data: dict[str, Any]) -> None:
    if data["trial_id"] is None:
        print(f"{data['id']}: {kind}", flush=True)
    # A retry can arrive after a later message, and must not replace it.
    elif data["order"] > latest_orders.get(data["trial_id"], 0):
        latest_orders[data["trial_id"]] = data["order"]
        # Not the decision's `action` or `next_dose`, which the committee may have overruled.
        signed = "signed" if data["in_force"]["signed"] else "unsigned"
        print(f"{data['trial_id']}: {kind}, {signed}: {data['in_force']['explanation']}", flush=True)


class Receiver(BaseHTTPRequestHandler):
    timeout = 10

    def do_POST(self) -> None:
        try:
            length = int(self.headers.get("Content-Length", 0))
            # The signature covers the bytes as they came, so verify before parsing.
            message = verifier.verify(self.rfile.read(max(0, min(length, MAX_BYTES))), dict(self.headers))
        except (WebhookVerificationError, ValueError):
            self.send_error(400)
            return
        if self.headers["webhook-id"] not in seen_ids:
            act_on(message["type"], message["data"])
            seen_ids.add(self.headers["webhook-id"])
        self.send_response(204)
        self.end_headers()


if __name__ == "__main__":
    verifier = Webhook(os.environ.get("WEBHOOK_SECRET") or sys.exit("Set WEBHOOK_SECRET to the webhook's secret."))
    with HTTPServer(("127.0.0.1", int(sys.argv[1]) if len(sys.argv) > 1 else 9000), Receiver) as server:
        print(f"Listening on http://127.0.0.1:{server.server_port}", flush=True)
        server.serve_forever()
