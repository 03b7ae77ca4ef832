"""A trial whose working tables were edited behind its log."""

from tests.support.client import expect, refused
from tests.support.marks import sqlite_only
from tests.support.pages import pdf_text
from tests.support.tampering import tamper

WARNING = "Dose nobody from this page"


def test_every_page_says_so_and_only_a_hold_or_a_stop_can_be_signed(api, admin, database, new_user):
    new_user()
    api.register("boin")
    api.play("1NNN 2TNN")
    assert WARNING not in admin.open("/trials/T").text
    tamper(database, """UPDATE cohorts SET outcomes = replace(outcomes, '"dlts": 1', '"dlts": 0') WHERE number = 2""")
    for tail in ("", "/patients/new", "/cohorts/new", "/decisions/2/sign", "/protocol"):
        assert WARNING in admin.open(f"/trials/T{tail}").text, tail
    above, _, folded = admin.get("/trials/T").text.partition("<details><summary>Show the page all the same")
    assert ("20 mg" in above, "20 mg" in folded) == (False, True)
    assert "NOTVERIFIED" in pdf_text(api, "/v1/trials/T/report")
    refused(api.sign(2), 409, "log_invalid")
    refused(api.post("/v1/trials/T/decisions"), 409, "log_invalid")
    assert expect(api.sign(2, meaning="hold", reason="The data are in doubt"), 201)["in_force"]["dose"] is None


@sqlite_only
def test_a_receipt_is_read_as_a_pdf_gives_it_and_a_refused_one_gets_no_green_verdict(api, admin):
    head = api.register()["audit_head"]
    assert "is the hash of event 2" in admin.open("/trials/T/audit?head=" + "\u200b".join(head)).text
    assert "The log verifies" not in admin.open("/trials/T/audit?head=abc").text
