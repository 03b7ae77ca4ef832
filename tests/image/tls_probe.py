"""Runs inside the image: posts as a webhook does to a TLS server of its own, and prints how that went."""

import ssl
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

from app.services.outbound import OutboundFailure, post
from app.settings import Settings


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        self.send_response(204)
        self.end_headers()

    def log_message(self, format: str, *args: object) -> None:
        pass


if __name__ == "__main__":
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain("/tmp/receiver.pem")
    server = HTTPServer(("127.0.0.1", 0), Receiver)
    server.socket = context.wrap_socket(server.socket, server_side=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    try:
        print(post(f"https://127.0.0.1:{server.server_port}/", b"", {}, Settings(outbound_hosts="127.0.0.1"), 0).status)
    except OutboundFailure as failure:
        print(failure)
