"""Real Chromium, against `doseward serve --demo`."""

import re

import pytest
from playwright.sync_api import expect
from pypdf import PdfReader

from tests.support.browser import needs_chromium, visiting
from tests.support.client import PASSWORD, Client
from tests.support.servers import WarmCommand

pytestmark = needs_chromium


@pytest.fixture
def visitor(tmp_path):
    doseward = WarmCommand(tmp_path)
    with doseward.serving("--demo") as server, visiting(server.url) as visitor:
        visitor.doseward = doseward
        visitor.passwords = dict(re.findall(r"login: (\S+), password (\S+)", server.output()))
        yield visitor
    assert visitor.problems == []


def test_a_trial_from_registration_to_the_report(visitor):
    page = visitor.page
    visitor.log_in("demo-admin", visitor.passwords["demo-admin"])
    visitor.press("Register a trial", "link")
    visitor.fill(Trial_id="WEB-1", Doses="10, 20, 40", Maximum_sample_size="12")
    page.get_by_label("Design", exact=True).select_option("boin")
    expect(page.locator('[name="design.boin.phi_e"]')).to_be_visible()
    expect(page.locator('[name="design.mtpi2.epsilon1"]')).to_be_hidden()
    page.get_by_label("Approval before each cohort").select_option("no")
    visitor.press("Preview")
    visitor.sees("Decision table")
    visitor.press("Register the trial")
    visitor.sees("Start at 10 mg")

    visitor.press("Enter a cohort", "link")
    visitor.sees("Enter cohort 1")
    for row in (1, 2, 3):
        page.get_by_label(f"Subject {row}: id").fill(f"00{row}")
        page.get_by_label(f"Subject {row}: outcome").select_option("no_dlt")
    with page.expect_navigation():
        page.get_by_role("button", name="Store the cohort").dblclick()
    visitor.sees("Escalate to 20 mg")
    visitor.press("Enter a cohort", "link")
    page.get_by_label("As counts").check()
    visitor.fill(Evaluable_patients="3", Of_whom_had_a_DLT="0")
    with page.expect_navigation():
        page.keyboard.press("Enter")
    visitor.press("Change cohort 2", "link")
    visitor.fill(Of_whom_had_a_DLT="3", Reason_for_the_change="Three DLTs at source")
    visitor.press("Store the change")
    visitor.sees("The decision would be")
    visitor.press("Confirm and store")
    visitor.sees("De-escalate to 10 mg")

    visitor.press("Sign, override or hold", "link")
    visitor.sees("Your signature")
    page.get_by_label("I accept this decision").check()
    page.get_by_label("Clinician's user name").fill("demo-clinician")
    visitor.fill(Password=visitor.passwords["demo-clinician"])
    visitor.press("Sign")
    with page.expect_download() as download:
        page.get_by_role("link", name="Report (PDF)").click()
    report = " ".join(each.extract_text() for each in PdfReader(download.value.path()).pages)
    assert all(words in report for words in ("WEB-1: decision 3", "De-escalate to 10 mg", "Demo clinician"))
    visitor.press("Audit trail", "link")
    visitor.sees("Cohort 2 corrected")

    page.goto(f"{visitor.url}/trials/WEB-1/simulate")
    page.get_by_label("CRM", exact=True).check()
    visitor.sees("Simulate this trial")
    visitor.press("Start the simulation")
    visitor.sees("The designs compared")
    with page.expect_download() as download:
        page.get_by_role("link", name="Download CSV").click()
    assert "crm,MTD at level 1,exact" in download.value.path().read_text()

    page.goto(f"{visitor.url}/trials/DEMO-1/import")
    page.get_by_label("File").set_input_files(
        {"name": "a.csv", "mimeType": "text/csv", "buffer": b"subject,cohort,dose,dlt\nA,6,40,yes"}
    )
    visitor.press("Preview the changes")
    visitor.sees("The decision would be")
    visitor.press("Import")
    expect(page.get_by_role("status")).to_contain_text("imported")
    for path, heading in (("/trials/DEMO-2/amend", "Amend"), ("/simulations", "Simulations"), ("/account", "account")):
        page.goto(visitor.url + path)
        visitor.sees(heading)


def test_two_signers_approve_each_cohort_up_to_the_mtd(visitor):
    page = visitor.page
    visitor.doseward("users", "create", "--name", "cy", "--role", "clinician", "--password-stdin", stdin=PASSWORD)
    visitor.log_in("demo-admin", visitor.passwords["demo-admin"])
    visitor.press("Register a trial", "link")
    visitor.fill(Trial_id="WEB-2", Doses="10, 20, 40", Maximum_sample_size="9", Signatures_required="2")
    page.get_by_label("Design", exact=True).select_option("boin")
    visitor.press("Preview")
    visitor.press("Register the trial")

    def accept(username, password):
        visitor.press("Sign, override or hold", "link")
        page.get_by_label("I accept this decision").check()
        page.get_by_label("Clinician's user name").fill(username)
        visitor.fill(Password=password)
        visitor.press("Sign")

    for dose, dlts in (("10 mg", "0"), ("20 mg", "1"), ("20 mg", "1")):
        for signer in (("demo-clinician", visitor.passwords["demo-clinician"]), ("cy", PASSWORD)):
            visitor.sees("Treat nobody until the committee approves")
            accept(*signer)
        expect(page.locator(".advice")).to_contain_text(f"Treat 3 patients at {dose}")
        visitor.press("Enter a cohort", "link")
        page.get_by_label("As counts").check()
        visitor.fill(Evaluable_patients="3", Of_whom_had_a_DLT=dlts)
        visitor.press("Store the cohort")
    visitor.sees("the MTD is 20 mg")


def test_a_viewer_sees_every_state_and_can_change_nothing(visitor):
    visitor.doseward("users", "create", "--name", "vi", "--role", "viewer", "--password-stdin", stdin=PASSWORD)
    visitor.log_in("vi", PASSWORD)
    headings = {"DEMO-1": "Stay at", "DEMO-2": "Wait for", "DEMO-3": "Stop for toxicity", "DEMO-4": "the MTD is"}
    headings |= {"DEMO-1/protocol": "The design", "DEMO-1/simulations": "Newest first"}
    for path, heading in headings.items():
        visitor.page.goto(f"{visitor.url}/trials/{path}")
        visitor.sees(heading)
        expect(visitor.page.locator("main form, main button")).to_have_count(0)
        expect(visitor.page.get_by_role("link", name=re.compile("Sign|Enter|Upload|Change|Amend|Start"))).to_have_count(
            0
        )
    assert visitor.page.request.post(f"{visitor.url}/trials/DEMO-1/cohorts/new").status == 403


def test_on_a_phone_a_committee_s_ruling_holds(visitor):
    page, doseward = visitor.page, visitor.doseward
    doseward("users", "create", "--name", "ben", "--role", "clinician", "--password-stdin", stdin=PASSWORD)
    with Client(visitor.url, doseward("keys", "create", "--name", "edc", "--role", "admin").stdout.strip()) as api:
        api.register("boin")
        api.play("1NNN 2NNN")
    page.set_viewport_size({"width": 360, "height": 740})
    visitor.log_in("ben", PASSWORD)
    page.goto(f"{visitor.url}/trials/T")

    def sign(username, password):
        page.get_by_label("Clinician's user name").fill(username)
        visitor.fill(Password=password)
        visitor.press("Sign")

    def one_patient(name, outcome, dose="10"):
        visitor.press("Enter a cohort", "link")
        expect(page.get_by_label("Dose given")).to_have_value("10")
        page.get_by_label("Dose given").select_option(dose)
        page.get_by_label("Subject 1: id").fill(name)
        page.get_by_label("Subject 1: outcome").select_option(outcome)
        visitor.press("Store the cohort")

    def leads_with(words):
        expect(page.locator("#verdict")).to_have_text("Treat at 10 mg, by override")
        expect(page.locator(".advice")).to_contain_text(words)

    visitor.press("Sign, override or hold", "link")
    page.get_by_label("Override: another").check()
    page.get_by_label("Dose instead").select_option("10")
    visitor.fill(Reason="Late toxicity")
    sign("demo-clinician", visitor.passwords["demo-clinician"])

    one_patient("A", "not_evaluable")
    leads_with("Treat 3 patients at 10 mg")

    one_patient("B", "no_dlt", dose="40")
    visitor.press("Change cohort 4", "link")
    visitor.fill(Reason_for_the_change="Another trial's patient")
    visitor.press("Void this cohort")
    leads_with("Treat 3 patients at 10 mg")

    one_patient("C", "no_dlt")
    leads_with("Treat 2 more patients at 10 mg")

    visitor.press("Sign, override or hold", "link")
    visitor.sees("Your signature")
    expect(page.locator("[name=meaning]:checked")).to_have_count(0)
    expect(page.locator("[name=meaning]").first).to_have_value("concur")
    page.locator("[name=meaning]").first.check()
    visitor.fill(Reason="I agree")
    sign("ben", PASSWORD)
    leads_with("Signed by Demo clinician and ben")

    visitor.check()
    wanted = "#verdict, .advice .tag, .stack a, .tabs a, .row-link, [aria-label='Data by dose'] td:nth-child(2)"
    edges = page.locator(wanted).evaluate_all("all => all.map(each => each.getBoundingClientRect().right)")
    assert (len(edges) > 20, max(edges) <= 360) == (True, True)
