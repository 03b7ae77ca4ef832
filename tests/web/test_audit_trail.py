import re
from datetime import timedelta

import pytest

from app.db.columns import today
from tests.support.client import expect, subjects
from tests.support.marks import sqlite_only
from tests.support.pages import pdf_text
from tests.support.tampering import tamper
from tests.web.admin.support import MARKUP, stays_text

AUDIT = "/trials/T/audit"
pytestmark = sqlite_only


@pytest.fixture
def inspector(api, reader_for, new_user):
    """Events: 1 registered, 3 and 5 cohorts, 7 a correction, 9 a signature. The even ones are decisions."""
    new_user()
    api.register(title=MARKUP)
    api.report(subjects(1, 1, "NNN"))
    api.report(subjects(2, 2, "N" * 10))
    expect(api.revise(subjects(1, 1, "NNT"), MARKUP))
    expect(api.sign(3), 201)
    return reader_for("viewer")


def shown(page):
    return [int(number) for number in re.findall(r"Event (\d+)<br>", page.response.text)]


def squeezed(text):
    return "".join(text.split())


def test_the_filter(inspector):
    day = timedelta(days=1)
    for query, events in {
        "kind=corrections": [7],
        "kind=data": [7, 5, 3],
        "who=user:ada": [9],
        "text=1-3": [7, 3],
        "kind=data&text=COHORT+2": [5],
        "text=2-1": [5],
        "text=2-10": [5],
        "text=2-100": [],
        "kind=data&text=0+mg": [],
        "text=%23panic()": [7, 1],
        "text=.*": [],
        f"kind=decisions&since={today() - day}&until={today()}&to=6": [6, 4, 2],
        f"since={today() + day}": [],
        f"until={today() - 2 * day}": [],
    }.items():
        assert shown(inspector.open(f"{AUDIT}?{query}")) == events, query
    for query in ("since=03/04/2026", "kind=other", "to=x", "head=abc", "since=2026-03-02&until=2026-03-01", "who=%00"):
        page = inspector.open(f"{AUDIT}?{query}")
        assert (page.status, len(page.errors), shown(page)) == (422, 1, []), query
        assert inspector.get(f"{AUDIT}.pdf?{query}").status_code == 422
    assert stays_text(inspector.open(AUDIT))


def test_paging_keeps_the_filter(inspector, monkeypatch):
    monkeypatch.setattr("app.web.audit_trails._EVENTS_A_PAGE", 2)
    first = inspector.open(f"{AUDIT}?kind=decisions")
    (older,) = (link for link in first.links if link.startswith("?"))
    second = inspector.open(AUDIT + older)
    (newer,) = (link for link in second.links if link.startswith("?"))
    assert [shown(first), shown(second), shown(inspector.open(AUDIT + newer))] == [[8, 6], [4, 2], [8, 6]]


def test_the_pdf_states_its_filter_the_verification_and_the_change(api, inspector):
    events = api.events()
    text = pdf_text(inspector, f"{AUDIT}.pdf?kind=corrections&text=1-3&head={events[3]['hash']}")
    for part in (
        "Kind: Corrections and voidings",
        "Text: “1-3”",
        "The log verifies.",
        "is the hash of event 4",
        f"the hash of event 9, the last: {events[-1]['hash']}",
        "1 of the log's 9 events",
        f"by {events[6]['actor']}",
        "Before: 10 mg: 1-1 no DLT, 1-2 no DLT, 1-3 no DLT",
        "After: 10 mg: 1-1 no DLT, 1-2 no DLT, 1-3 DLT",
        f"Reason: {MARKUP}",
        "for user:viewer",
    ):
        assert squeezed(part) in text, part
    assert "Cohort2" not in text


def test_a_long_pdf_is_cut_and_says_how_to_get_the_rest(inspector, monkeypatch):
    monkeypatch.setattr("app.reports.audit_trail.MAX_EVENTS", 4)
    text = pdf_text(inspector, f"{AUDIT}.pdf")
    assert squeezed("INCOMPLETE: this holds 4 of them, from event 6 to event 9") in text
    assert squeezed("“Up to event” set to 5") in text
    monkeypatch.setattr("app.reports.audit_trail._MAX_CHARACTERS", 1)
    assert squeezed("holds 1 of them, from event 5 to event 5") in pdf_text(inspector, f"{AUDIT}.pdf?to=5")


def test_an_altered_event_is_named_whatever_the_filter(inspector, database):
    tamper(database, "UPDATE audit_events SET actor = 'user:ben' WHERE log = 'T' AND sequence = 7")
    text = pdf_text(inspector, f"{AUDIT}.pdf?kind=signatures")
    for part in ("THE LOG DOES NOT VERIFY", "Event 7: Its content does not match", "After the failure: not verified"):
        assert squeezed(part) in text, part
    assert "Cohort 1 corrected Fails verification" in inspector.open(AUDIT).text


def test_the_trail_opens_when_the_trial_s_rows_do_not(inspector, database):
    tamper(database, "UPDATE decisions SET decision = '{}'")
    page = inspector.open(AUDIT)
    assert "The log does not verify" in page.text
    assert len(shown(page)) == 9


def test_filtering_by_a_user_finds_the_failures_that_name_them(api, admin, reader_for, new_user):
    new_user()
    new_user("bo")
    api.register()
    for name in ("ada", "bo"):
        assert api.sign(0, username=name, password="not the password").is_client_error
        reader_for(None).fill("/login", username=name, password="not the password")
    assert 'value="user:ada"' in admin.open("/admin/log").response.text
    text = admin.open("/admin/log?who=user:ada&kind=failures").text
    assert ("Failed signature as user ada" in text, "Failed login as user ada" in text) == (True, True)
    assert "as user bo" not in text
    assert "Byorabout:user:ada" in pdf_text(admin, "/admin/log.pdf?who=user:ada")
