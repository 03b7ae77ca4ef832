"""A stand-in for REDCap's API, on loopback."""

import json
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

TOKEN = "0123456789ABCDEF0123456789ABCDEF"
FORMS = {"enrolment": ["study_no", "surname", "cohort", "dose"], "toxicity": ["dlt", "evaluable"]}
CODES = {"yes": "1", "no": "0", "": ""}


class Redcap:
    def __init__(self):
        self.records, self.requests, self.hidden = [], [], set()
        self.canned = {"project": {"missing_data_codes": ""}, "dag": []}
        """Answers by content."""
        self.own_columns = ()
        """REDCap's own, which it sends unasked."""
        self.misbehave = None
        """If set, it is called in place of an export of records, and returns (status, body) or None."""

    def hold(self, rows, unfinished=()):
        self.records = [
            {
                "study_no": row["subject"],
                "surname": "Confidential",
                "cohort": str(row["cohort"]),
                "dose": str(row["dose"]),
                "enrolment_complete": "2",
                "dlt": CODES[row["dlt"]],
                "evaluable": CODES[row["evaluable"]],
                "toxicity_complete": "0" if row["subject"] in unfinished else "2",
            }
            for row in rows
        ]

    def answer(self, form):
        self.requests.append(form)
        if form.get("token") != TOKEN:
            return 403, json.dumps({"error": f"The token {form.get('token')} gives no permission to use the API"})
        if form["content"] in self.canned:
            return 200, json.dumps(self.canned[form["content"]], ensure_ascii=False)
        if form["content"] == "metadata":
            kinds = {"dlt": "yesno", "evaluable": "yesno"}
            fields = [(name, form) for form, names in FORMS.items() for name in names]
            return 200, json.dumps(
                [{"field_name": n, "form_name": f, "field_type": kinds.get(n, "text")} for n, f in fields]
            )
        if self.misbehave and (answer := self.misbehave()):
            return answer
        wanted = {value for name, value in form.items() if name.startswith("fields[")} - self.hidden
        wanted.update(self.own_columns)
        return 200, json.dumps([{name: value for name, value in row.items() if name in wanted} for row in self.records])


@contextmanager
def redcap_stand_in():
    redcap = Redcap()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            status, body = redcap.answer(dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode())))
            with suppress(ConnectionError):
                self.send_response(status)
                self.send_header("Location", redcap.url)
                self.end_headers()
                self.wfile.write(body.encode(errors="surrogateescape"))

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        redcap.url = f"http://127.0.0.1:{server.server_port}/api/"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield redcap
        finally:
            server.shutdown()
