"""What a clinician is shown before and after signing, on a trial whose design advises 40 mg."""

import re

import pytest

from tests.support.client import PASSWORD, counts, expect, ladder
from tests.support.marks import sqlite_only
from tests.support.pages import pdf_text

pytestmark = sqlite_only
ADA = {"username": "ada", "password": PASSWORD}


@pytest.fixture(autouse=True)
def _a_trial(api, new_user):
    for name in ("ada", "ben"):
        new_user(name)
    api.register("boin")
    api.play("1NNN 2NNN")


def now(api):
    return api.read("/v1/trials/T/recommendation")


def sign(api, meaning, reason="Minuted", **fields):
    expect(api.sign(now(api)["sequence"], username="ben", meaning=meaning, reason=reason, **fields), 201)


def form(api):
    return f"/trials/T/decisions/{now(api)['sequence']}/sign"


def test_both_rulings_are_offered_and_a_proposal_is_confirmed_with_its_reason(api, admin):
    expect(api.amend(signatures_required=2), 201)
    sign(api, "override", dose_amount=10)
    sign(api, "override", "Exposure is low", dose_amount=80)
    page = admin.open(form(api))
    stands, proposed = re.findall(r'value="(concur[^"]*)"', page.response.text)
    assert page.text.index("ruling: 10 mg") < page.text.index("not in force: 80 mg")
    preview = admin.submit(page, ADA, meaning=proposed)
    assert ("Exposure is low" in preview.text, "80 mg is above the advised 40 mg" in preview.text) == (True, True)
    assert now(api)["in_force"]["signed_by"] == ["Dr Ben"]
    admin.submit(page, ADA, meaning=stands)
    assert (now(api)["in_force"]["dose_level"], now(api)["in_force"]["signed_by"]) == (1, ["Dr Ben", "Dr Ada"])
    admin.submit(admin.fill(form(api), ADA, meaning=proposed), ADA)
    assert now(api)["in_force"]["dose_level"] == 4


@pytest.mark.parametrize(("lower", "amount"), [("", 40), ("20", 20)])
def test_resuming_names_its_dose_and_is_confirmed(api, admin, lower, amount):
    sign(api, "hold")
    assert "Resume the trial: treat 3 patients at 40 mg" in admin.open(form(api)).text
    page = admin.fill(form(api), ADA, meaning="resume", dose_amount=lower, reason="Found unrelated")
    assert (f"will be: treat 3 patients at {amount} mg" in page.text, now(api)["action"]) == (True, "wait")
    assert "Found unrelated" in admin.submit(page, ADA).text
    assert now(api)["in_force"]["dose"]["amount"] == amount
    assert "Foundunrelated" in pdf_text(api, "/v1/trials/T/report")


def test_a_ruling_that_was_set_aside_is_a_caution_on_the_page_and_in_the_report(api, admin):
    sign(api, "override", dose_amount=10)
    expect(api.amend(max_sample_size=36), 201)
    expect(api.sign(3, reason="No concern"), 201)
    for text in (admin.open("/trials/T").text.replace(" ", ""), pdf_text(api, "/v1/trials/T/report")):
        assert ("srulingfor10mgfor3patients,infavourof40mg" in text, "Thatrulingstands" in text) == (True, False)


def test_a_ruling_is_not_shown_as_signed_after_dlts(api, admin):
    sign(api, "override", dose_amount=10)
    api.report(counts(3, 1, 2, 2))
    text = admin.open("/trials/T").text
    assert ("Not signed since 2 further DLTs" in text, "Signed by" in text) == (True, False)


def test_a_bolder_override_needs_attention(api, admin):
    sign(api, "accept")
    assert "None needs attention" in admin.open("/").text
    sign(api, "override", dose_amount=160)
    assert "1 needing attention" in admin.open("/").text
    assert "No safety rule fired" not in admin.open("/trials/T").text
    assert "Nosafetyrulefired" not in pdf_text(api, "/v1/trials/T/report")


def test_a_reopened_trial_waits_with_its_ruling_in_view(api, admin):
    sign(api, "override", dose_amount=20)
    expect(api.amend(safety={"exclusion_threshold": 0.095}), 201)
    page = admin.fill("/trials/T/amendments/1/withdraw", reason="A slip")
    assert "It reopens 10 mg, 20 mg, 40 mg, 80 mg and 160 mg" in page.text
    page = admin.submit(page)
    assert re.findall(r"(\d+) mg ?Ruled, not in force", page.text) == ["20"]
    for each in (page, admin.open("/")):
        assert re.findall(r'class="pill (\w+)"', each.response.text) == ["waiting"]


@pytest.mark.parametrize(
    ("before", "values", "consequence"),
    [
        ({"doses": ladder(10, 20, 40, 80, 160)}, {"cohort_size": "6"}, "patients to treat from 3 to 6"),
        ({"safety": {"min_patients_to_escalate": 6}}, {"safety.min_patients_to_escalate": "3"}, "from 20 mg to 40 mg"),
        ({"max_sample_size": 6}, {"max_sample_size": "30"}, "It puts 40 mg in force"),
        ({"max_sample_size": 33}, {"safety.exclusion_threshold": "0.99"}, "exclusion_threshold from 0.95 to 0.99"),
        ({"safety": {"exclusion_threshold": 0.9}}, {"safety.exclusion_threshold": ""}, "from 0.9 to 0.95"),
        ({"safety": {"exclusion_threshold": 0.095}}, {"doses": "5, 10, 20, 40, 80, 160"}, "It restarts the stopped"),
    ],
)
def test_an_amendment_that_gives_more_is_previewed(api, admin, before, values, consequence):
    version = api.amend(**before).raise_for_status().json()["protocol_version"]
    page = admin.fill("/trials/T/amend", values, reason="Version 3")
    assert (consequence in page.text, now(api)["protocol_version"]) == (True, version)
    admin.submit(page)
    assert now(api)["protocol_version"] == version + 1


def test_one_that_gives_less_is_not(api, admin):
    less = {"cohort_size": "2", "safety.min_patients_to_escalate": "2", "safety.exclusion_threshold": "0.9"}
    admin.fill("/trials/T/amend", less, reason="Version 2")
    assert now(api)["next_cohort_size"] == 2
