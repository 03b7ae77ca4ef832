import pytest

from tests.support.marks import sqlite_only

pytestmark = [sqlite_only, pytest.mark.usefixtures("checked_protocols")]
STEEP = {"id": "T", "doses": "1, 10, 20", "unit": "<b>u", "max_sample_size": "18", "design": "boin"}
WARNING = "The step from 1 <b>u to 10 <b>u multiplies the dose by 10."


def test_the_preview_the_new_trial_and_its_protocol_page_show_the_same_warning(admin):
    preview = admin.fill("/register", STEEP, action="preview")
    registered = admin.submit(preview, action="register")
    for page in (preview, registered, admin.open("/trials/T/protocol?check=yes")):
        assert (WARNING in page.text, "b" in page.tags) == (True, False)
    assert "Start at 1 " in registered.text
    assert WARNING not in admin.open("/trials/T").text


def test_an_amendment_that_brings_a_fault_is_previewed_and_can_be_confirmed(api, admin):
    api.register("boin")
    preview = admin.fill("/trials/T/amend", max_sample_size="9", reason="Funding")
    assert "can never be given" in preview.text
    assert api.read("/v1/trials/T")["max_sample_size"] == 30
    assert "can never be given" in admin.submit(preview).text
    assert api.read("/v1/trials/T")["max_sample_size"] == 9


@pytest.mark.parametrize(("kind", "signature"), [("pdf", b"%PDF"), ("docx", b"PK")])
def test_a_draft_s_appendix_comes_from_the_form_with_no_id(api, admin, kind, signature):
    fields = admin.open("/register").fields | STEEP | {"id": "", "action": kind}
    response = admin.post("/register", data=fields)
    assert (response.content.startswith(signature), kind in response.headers["content-disposition"]) == (True, True)
    assert api.read("/v1/trials")["items"] == []
    assert "0.30" in admin.fill("/register", STEEP, target="30", action=kind).errors["target"]


def test_a_smaller_cohort_says_that_the_patients_needed_to_escalate_stay(api, admin):
    api.register("boin")
    assert "stays at 3" in admin.fill("/trials/T/amend", cohort_size="2", reason="Slow accrual").text
