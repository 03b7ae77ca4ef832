"""Every route against every role, against nobody, and against an admin of another trial."""

import threading

import pytest

from app.api import examples
from app.services.accounts.sessions import csrf_token
from app.web.routing import router as dashboard
from app.web.visit import SESSION_COOKIE
from app.worker.simulations import run_next_simulation
from tests.support.client import everything_stored, expect, study, subjects
from tests.support.marks import sqlite_only
from tests.support.pages import Reader
from tests.support.redcap import TOKEN, redcap_stand_in

TRIAL = "OURS-7"
ROLES = ("viewer", "clinician", "edc", "statistician", "admin")
# From the table of roles in the manual.
ALL, ADMIN = set(ROLES), {"admin"}
DESIGNERS, CONNECTORS = {"admin", "statistician"}, {"admin", "edc"}
REPORTERS, SIGNERS = {"admin", "edc", "clinician"}, {"admin", "clinician"}
T, SIMULATION, WEBHOOK = "/trials/{trial_id}", "/simulations/{simulation_id}", "/webhooks/{webhook_id}"
SUBJECT = f"{T}/subjects/{{subject_id}}"
USER, LINK = "/admin/users/{username}", "/admin/redcap/{trial_id}"

API = {
    "GET /trials /simulations /designs /metrics": ALL,
    f"GET {T} {T}/amendments {T}/cohorts {T}/cohorts/{{number}} {T}/recommendation {T}/decisions": ALL,
    f"GET {T}/decisions/{{sequence}} {T}/decision-table {T}/pathways {T}/report {T}/appendix": ALL,
    f"GET {T}/audit {T}/audit/verification {T}/audit/export {T}/imports/template {T}/mapping {T}/redcap": ALL,
    f"GET {SIMULATION} {SIMULATION}/results": ALL,
    f"GET {T}/subjects {SUBJECT} {T}/enrolment {T}/doubts": ALL,
    f"PUT,DELETE {SUBJECT}": REPORTERS,
    f"POST {T}/follow-up": REPORTERS,
    f"POST {T}/cohorts/{{number}}/closure": SIGNERS,
    "GET /audit /audit/verification /audit/export": ADMIN,
    f"GET /webhooks {WEBHOOK} {WEBHOOK}/deliveries": CONNECTORS,
    "POST /protocols/appendix": ALL,
    "POST /recommendations /protocols/check": ALL,
    f"POST /trials {T}/amendments /simulations": DESIGNERS,
    f"POST {T}/cohorts {T}/imports {T}/redcap/pulls {T}/doubts/{{doubt_id}}/settlement": REPORTERS,
    f"POST {T}/decisions": ALL - {"viewer"},
    f"POST {T}/decisions/{{sequence}}/signatures": SIGNERS,
    f"POST /webhooks {WEBHOOK}/secret {WEBHOOK}/deliveries/{{delivery_id}}/redeliveries": CONNECTORS,
    f"PUT {T}/cohorts/{{number}}": REPORTERS,
    f"PUT {T}/mapping {T}/redcap": CONNECTORS,
    f"PATCH {WEBHOOK}": CONNECTORS,
    f"DELETE {T}/cohorts/{{number}}": REPORTERS,
    f"DELETE {SIMULATION} {T}/amendments/{{version}}": DESIGNERS,
    f"DELETE {T}/redcap {WEBHOOK}": CONNECTORS,
}
PAGES = {
    f"GET / {T} {T}/protocol {T}/charts/{{name}}.svg {T}/appendix.pdf {T}/decisions/{{sequence}}/report.pdf": ALL,
    f"GET {T}/audit {T}/audit.csv {T}/audit.jsonl {T}/listing.csv {T}/simulations /simulations {SIMULATION}": ALL,
    f"GET {SIMULATION}/progress {SIMULATION}/charts/{{number}}.svg": ALL,
    f"GET {SIMULATION}/results.json {SIMULATION}/results.csv": ALL,
    f"GET {SIMULATION}/sample-sizes.svg {SIMULATION}/sample-sizes.csv": ALL,
    f"GET,POST {SIMULATION}/edit": DESIGNERS,
    f"GET {T}/patients {T}/doubts": ALL,
    f"GET,POST {T}/doubts/{{doubt_id}}": REPORTERS,
    f"GET {T}/appendix.docx": ALL,
    f"GET,POST {T}/patients/new {T}/patient {T}/follow-up": REPORTERS,
    f"GET,POST {T}/cohorts/{{number}}/closure": SIGNERS,
    "GET,POST /account": ALL,
    f"GET,POST /register {T}/amend {T}/amendments/{{version}}/withdraw /simulate {T}/simulate": DESIGNERS,
    f"GET,POST {T}/cohorts/new {T}/cohorts/{{number}} {T}/import": REPORTERS,
    f"GET,POST {T}/decisions/{{sequence}}/sign": SIGNERS,
    f"GET,POST {T}/review": ALL - {"viewer"},
    f"POST {SIMULATION}/cancel": DESIGNERS,
    "POST /logout": ALL,
    f"GET {T}/audit.pdf": ALL,
    "GET /admin/users /admin/keys /admin/log /admin/log.pdf /admin/log.csv /admin/log.jsonl": ADMIN,
    f"GET,POST /admin/new-user {USER} {USER}/password {USER}/access /admin/new-key /admin/keys/{{key_id}}": ADMIN,
    "GET /admin/redcap /admin/webhooks": CONNECTORS,
    f"GET,POST {LINK} {LINK}/connection {LINK}/disconnection {LINK}/fields": CONNECTORS,
    f"GET,POST /admin/new-webhook /admin{WEBHOOK} /admin{WEBHOOK}/removal /admin{WEBHOOK}/secret": CONNECTORS,
}
OPEN = {"/healthz", "/readyz", "/hooks/redcap/{secret}", "/login"}
ABOUT_EVERY_TRIAL = {"/v1/metrics", "/v1/audit", "/v1/audit/verification", "/v1/audit/export"}
ABOUT_EVERY_TRIAL |= {path for line, roles in PAGES.items() if roles == ADMIN for path in line.split()[1:]}


def spelt_out(table, prefix=""):
    return {
        (method, prefix + path): roles
        for line, roles in table.items()
        for methods, *paths in [line.split()]
        for method in methods.split(",")
        for path in paths
    }


ROUTES = spelt_out(PAGES) | spelt_out(API, "/v1")


@sqlite_only
def test_the_tables_above_hold_every_route(api):
    paths = api.read("/openapi.json")["paths"]
    served = {(method.upper(), path) for path, operations in paths.items() for method in operations}
    served |= {(method, route.path_format) for route in dashboard.routes for method in route.methods}
    assert {(method, path) for method, path in served if path not in OPEN} == set(ROUTES)


@pytest.fixture
def redcap():
    with redcap_stand_in() as stand_in:
        yield stand_in


@pytest.fixture
def ids(api, database, settings, redcap):
    """One of each thing that a path can name."""
    api.register(id=TRIAL, max_sample_size=6)
    webhook = expect(api.post("/v1/webhooks", json={"url": redcap.url, "trials": [TRIAL]}), 201)["id"]
    api.report(subjects(1, 1, "NNN"), TRIAL)
    expect(api.put(f"/v1/trials/{TRIAL}/mapping", json={}))
    listing = "subject,cohort,dose,dlt,Ward\n1-1,1,10,no,yes\n1-2,1,10,no,no\n1-3,1,10,no,no"
    (doubt,) = expect(api.post(f"/v1/trials/{TRIAL}/imports", content=listing))["doubts"]
    expect(api.put(f"/v1/trials/{TRIAL}/redcap", json={"url": redcap.url, "token": TOKEN}))
    scenarios = study(toxicity=(0.1, 0.2, 0.3, 0.4, 0.5))["scenarios"]
    search = {"sample_size_search": {"correct_selection": 0.3, "largest": 6}}
    simulation = api.read(api.simulate({"trial_id": TRIAL, "scenarios": scenarios, **search}))["id"]
    run_next_simulation(database, settings, threading.Event())
    delivery = api.read(f"/v1/webhooks/{webhook}/deliveries")["items"][0]["id"]
    made = {"trial_id": TRIAL, "simulation_id": simulation, "webhook_id": webhook, "delivery_id": delivery}
    made |= {"doubt_id": doubt["id"], "username": "user-1", "key_id": api.headers["Authorization"].split("_")[1]}
    return made | {"number": 1, "subject_id": "1-1", "sequence": 2, "version": 1, "name": "estimates"}


@pytest.fixture
def sender_for(client_for, new_user, server_url):
    """Sends to the API with a key and to a page with a login, and never with both."""
    readers = []

    def make(role, trials=None):
        name = role and f"user-{len(readers)}"
        if role:
            new_user(name, role, trials)
        client, reader = client_for(role, trials), Reader(server_url, name)
        readers.append(reader)
        reader.follow_redirects = False
        form = {"csrf": csrf_token(reader.cookies.get(SESSION_COOKIE, ""))}

        def send(method, url):
            if not url.startswith("/v1/"):
                return reader.request(method, url, data=form if method == "POST" else None)
            return client.request(method, url, json=None if method == "GET" else _body(url))

        return send

    yield make
    for reader in readers:
        reader.close()


def _body(url):
    """Only the change of a webhook reads its body before it looks for the thing that the path names."""
    if url.endswith("/secret"):
        return {"url": "https://example.org/"}
    return {"enabled": True} if "/webhooks/" in url else examples.VOIDING


def stored(database):
    return {name: rows for name, rows in everything_stored(database).items() if name != "sessions"}


@sqlite_only
def test_every_route_admits_only_those_it_should(ids, sender_for, database):
    nobody, outsider = sender_for(None), sender_for("admin", ["OTHER"])
    members = {role: sender_for(role) for role in ROLES}
    for (method, path), roles in ROUTES.items():
        url, what, before = path.format(**ids), f"{method} {path}", stored(database)
        url += f"?id={ids['subject_id']}" * path.endswith("/patient")
        is_api = path.startswith("/v1/")

        response = nobody(method, url)
        assert response.status_code == (401 if is_api else 303), what
        assert is_api or response.headers["location"].startswith("/login"), what
        for role in ALL - roles:
            assert members[role](method, url).status_code == 403, (what, role)
        if "{" in path or path in ABOUT_EVERY_TRIAL:
            assert outsider(method, url).status_code == (403 if path in ABOUT_EVERY_TRIAL else 404), what
        elif method == "GET":
            response = outsider(method, url)
            assert response.status_code == 200, what
            assert not any(ids[name] in response.text for name in ("trial_id", "simulation_id", "webhook_id")), what
        assert stored(database) == before, what

        if method == "GET" or path not in ("/logout", "/account"):  # These would end the walk, or want a password.
            for role in sorted(roles):
                status = members[role](method, url).status_code
                assert status == 200 if method == "GET" else status not in (401, 403, 500), (what, role)
