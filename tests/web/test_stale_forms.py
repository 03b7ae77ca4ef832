"""Someone else changes the trial while a form is open."""

import pytest

from tests.support.client import PASSWORD, expect, ladder, subjects
from tests.support.marks import sqlite_only

pytestmark = sqlite_only


@pytest.fixture(autouse=True)
def _two_safe_cohorts(api, new_user):
    new_user()
    api.register("boin", dlt_window_days=28)
    api.report(subjects(1, 1, "NNN"))
    api.report(subjects(2, 2, "NNN"))


def override(api):
    expect(api.sign(2, meaning="override", dose_level=1, reason="Late toxicity"), 201)


@pytest.mark.parametrize("detour", [{}, {"action": "more"}, {"action": "store", "subjects.1.outcome": ""}])
def test_a_correction_never_undoes_another_s(api, admin, detour):
    page = admin.open("/trials/T/cohorts/2")
    expect(api.revise(subjects(2, 2, "TTN"), "Regraded"))
    if detour:
        page = admin.submit(page, detour)
    typed = {"subjects.2.id": "2-9", "reason": "Typo", "action": "store"}
    page = admin.submit(page, typed | {"subjects.1.outcome": "no_dlt"})
    assert (page.status, page.fields["subjects.0.outcome"], page.fields["reason"]) == (412, "dlt", "Typo")
    assert "De-escalate to 10 mg" in admin.submit(page, typed).text
    stored = api.read("/v1/trials/T/cohorts/2")
    assert (stored["dlts"], stored["subjects"][2]["id"]) == (2, "2-9")


def test_a_correction_keeps_what_was_typed_if_only_another_cohort_changed(api, admin):
    page = admin.open("/trials/T/cohorts/2")
    expect(api.revise(subjects(1, 1, "NNT"), "Regraded"))
    page = admin.submit(page, {"subjects.2.id": "2-9", "reason": "Typo", "action": "store"})
    assert (page.status, page.fields["subjects.2.id"]) == (412, "2-9")


def test_a_signer_is_shown_an_override_before_setting_it_aside(api, admin, new_user):
    new_user("bo")
    page, signature = (
        admin.open("/trials/T/decisions/2/sign"),
        {"username": "bo", "password": PASSWORD, "meaning": "accept"},
    )
    expect(api.sign(2), 201)
    assert "Your signature is recorded" in admin.submit(page, signature).text
    override(api)
    page = admin.submit(page, signature, reason="Reviewed")
    assert (page.status, "Treat at 10 mg, by override" in page.text, page.fields.get("meaning")) == (412, True, None)
    assert api.read("/v1/trials/T/recommendation")["sign_off"]["dose_level"] == 1
    page = admin.submit(page, signature)
    assert "This sets aside Dr Ada's ruling for 10 mg" in page.text
    assert "Your signature is recorded" in admin.submit(page, signature).text


def test_a_new_cohort_s_dose_is_chosen_again_when_the_plan_has_changed(api, admin):
    page = admin.open("/trials/T/cohorts/new")
    override(api)
    page = admin.submit(page, mode="counts", patients="3", dlts="0")
    assert (page.status, page.fields["dose_level"], page.fields["patients"]) == (412, "", "3")
    assert "now 10 mg" in page.errors["dose_level"]
    assert len(api.read("/v1/trials/T/cohorts")["items"]) == 2


def test_the_dose_to_close_does_not_shift_with_the_ladder(api, admin):
    page = admin.open("/trials/T/amend")
    expect(api.amend(doses=ladder(10, 15, 20, 40, 80, 160)), 201)
    preview = admin.submit(admin.submit(page, close_dose="80", reason="Animal data"))
    assert "It closes 80 mg" in preview.text
    admin.submit(preview)
    assert api.read("/v1/trials/T/recommendation")["excluded_doses"] == [5, 6]
    assert "closed 80 mg and every dose above" in admin.open("/trials/T/protocol").text
    assert "80 mg (excluded)" in admin.open("/trials/T/cohorts/new").text
