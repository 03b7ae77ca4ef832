"""No page may point at a dose that the committee has set aside."""

import io
import re

import pytest
from pypdf import PdfReader

from tests.support.client import PASSWORD, counts, expect
from tests.support.marks import sqlite_only
from tests.support.redcap import redcap_stand_in

pytestmark = sqlite_only


def statuses(page):
    return dict(re.findall(r"(\d+) mg ?(Committee's choice|Set aside|Recommended|MTD)", page.text))


@pytest.mark.parametrize(("size", "marks"), [(30, ("10", "40")), (6, ("10", "20"))])
def test_the_table_of_doses_marks_the_committee_s_dose(api, admin, new_user, size, marks):
    new_user()
    api.register("boin", max_sample_size=size)
    api.play("1NNN 2NNN")
    expect(api.sign(2, meaning="override", dose_level=1, reason="Late toxicity"), 201)
    page = admin.open("/trials/T")
    assert statuses(page) == dict(zip(marks, ("Committee's choice", "Set aside"), strict=True))
    assert "Its action does not apply" in page.text
    assert "Recommended" not in admin.get("/trials/T/charts/patients.svg").text


def test_after_a_routine_change_the_ruling_still_leads(api, admin, new_user):
    new_user()
    api.register("boin")
    api.play("1NNN 2NNN")
    expect(api.sign(2, meaning="override", dose_level=1, reason="Late toxicity"), 201)
    expect(api.amend(max_sample_size=36), 201)
    for path in ("/", "/trials/T", "/trials/T/decisions/3/sign"):
        assert "Treat at 10 mg, by override" in admin.open(path).text
    assert statuses(admin.open("/trials/T"))["10"] == "Committee's choice"
    expect(api.sign(3, reason="No concern"), 201)
    page = admin.open("/trials/T")
    assert ("by override" in page.text.partition("Decisions")[0], statuses(page)) == (False, {"40": "Recommended"})
    assert "20 mg now: 0 DLTs in 3. The other" in page.text


def test_a_stopped_trial_disowns_its_cell_of_the_table(api, admin):
    api.register("boin")
    api.play("1NNN 2NNN")
    api.report(counts(3, 1, 6, 6, backfill=True))
    assert "20 mg now: 0 DLTs in 3. Its action does not apply" in admin.open("/trials/T").text


def test_a_bolder_override_is_confirmed_with_its_cautions_in_view(api, admin, new_user):
    new_user()
    api.register({"name": "blrm", "reference_dose": {"amount": 160, "unit": "mg"}})
    api.play("1NNN 2TNN")
    assert "80 mgPast the overdose limit" in admin.open("/trials/T").text.replace("mg P", "mgP")
    signature = {"username": "ada", "password": PASSWORD}
    page = admin.fill(
        "/trials/T/decisions/2/sign", signature, meaning="override", dose_amount="80", reason="Low exposure"
    )
    assert ("one level at a time" in page.text, "past BLRM's limit" in page.text) == (True, True)
    page = admin.submit(page, signature, dose_amount="160")  # That was not what they were shown.
    assert api.read("/v1/trials/T/recommendation")["signatures"] == []
    page = admin.submit(page, signature)
    assert ("Treat at 160 mg, by override" in page.text, "The override goes against" in page.text) == (True, True)


def test_the_signing_page_warns_of_a_failing_source(api, admin):
    api.register()
    with redcap_stand_in() as redcap:
        expect(api.put("/v1/trials/T/redcap", json={"url": redcap.url, "token": "0" * 32}))
        assert api.post("/v1/trials/T/redcap/pulls").status_code == 502
    assert "The REDCap sync is failing" in admin.open("/trials/T/decisions/0/sign").text


@pytest.mark.parametrize(
    ("path", "values", "consequence"),
    [
        ("cohorts/new", {"mode": "counts", "patients": "3", "dlts": "3"}, "It closes 20 mg"),
        ("cohorts/2", {"dlts": "0", "reason": "Unrelated"}, "It withdraws 1 DLT at 20 mg"),
        ("cohorts/2", {"action": "void", "reason": "In error"}, "It withdraws 1 DLT at 20 mg"),
        ("amend", {"safety.exclusion_threshold": "0.095", "reason": "Stricter"}, "It stops the trial"),
        ("amend", {"end_trial": "with_mtd", "reason": "Enough"}, "It ends enrolment"),
        ("amendments/1/withdraw", {"reason": "A slip"}, "It reopens 160 mg"),
    ],
)
def test_what_is_grave_is_previewed(api, admin, path, values, consequence):
    api.register("boin")
    api.play("1NNN 2TNN")
    expect(api.amend(close_dose=5), 201)
    page = admin.fill(f"/trials/T/{path}", values)
    assert ("Not stored yet" in page.text, consequence in page.text, api.read("/v1/trials/T")["decision_sequence"]) == (
        True,
        True,
        3,
    )
    for _ in range(2):
        assert admin.submit(page, values).response.url.path == "/trials/T"
    assert api.read("/v1/trials/T")["decision_sequence"] == 4


def test_a_report_shows_its_sign_off_first_and_that_it_is_superseded_on_every_page(api, new_user):
    def pages(sequence):
        pdf = api.get("/v1/trials/T/report", params={"sequence": sequence}).content
        return [" ".join(page.extract_text().split()) for page in PdfReader(io.BytesIO(pdf)).pages]

    new_user()
    api.register("boin")
    api.play("1NNN 2NNN")
    assert "Not yet signed" in pages(2)[0]
    expect(api.sign(2, meaning="override", dose_level=1, reason="Late toxicity"), 201)
    first = pages(2)[0]
    assert first.index("Treat at 10 mg, by override") < first.index("Signed by Dr Ada") < first.index("not in force")
    expect(api.sign(2, meaning="hold", reason="Supply"), 201)
    assert [("SUPERSEDED" in page) for page in pages(2)] == [True] * len(pages(2)) != [True]
    assert ("On hold: treat nobody" in pages(3)[0], "SUPERSEDED" in "".join(pages(3))) == (True, False)
