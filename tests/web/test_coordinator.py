"""A coordinator runs a whole trial in Chromium, over months of a patched calendar, and works nothing out."""

import os
import re
from datetime import UTC, date, datetime, time, timedelta

import pytest

from app.db import columns
from app.web.pages import trial as trial_page
from tests.support.browser import needs_chromium, visiting
from tests.support.client import PASSWORD
from tests.support.marks import sqlite_only

pytestmark = [needs_chromium, pytest.mark.slow, sqlite_only]

# The others take as long again each: BROWSER_DESIGNS=3plus3,boin,blrm,tite_boin.
DESIGNS = os.environ.get("BROWSER_DESIGNS", "boin").split(",")
WITHDRAWS, WITHDRAWAL_DAY, LATE_DAY = "P05", 9, 31


class Coordinator:
    """Every patient at 80 mg or more has a DLT on day 12, and the first at 40 mg has one after the window."""

    def __init__(self, visitor, monkeypatch):
        self.visitor, self.page, self.today = visitor, visitor.page, date(2024, 1, 8)
        self.shown_on = None
        self.dosed, self.events, self.sentinel_waits = {}, {}, 0
        monkeypatch.setattr(columns, "now", lambda: datetime.combine(self.today, time(12), UTC))

    def look(self):
        if "done=" not in self.page.url or self.shown_on != self.today:
            self.page.goto(f"{self.visitor.url}/trials/T")
        self.shown_on = self.today
        return dict(zip(*(self.page.locator(f".today {tag}").all_inner_texts() for tag in ("dt", "dd")), strict=True))

    def store(self, button):
        self.visitor.press(button)
        if self.page.get_by_role("button", name="Confirm and store").count():
            self.visitor.press("Confirm and store")
        assert "done=" in self.page.url, self.page.inner_text("main")

    def enrol(self):
        name = f"P{len(self.dosed) + 1:02}"
        self.visitor.press("Enrol a patient", "link")
        amount = float(self.page.get_by_label("Dose given").input_value())
        self.visitor.fill(Patient_id=name)
        self.store("Enrol")
        is_first_at_40 = amount == 40 and all(each != 40 for each, _ in self.dosed.values())
        day = WITHDRAWAL_DAY if name == WITHDRAWS else 12 if amount >= 80 else LATE_DAY if is_first_at_40 else None
        if day:
            self.events[name] = self.today + timedelta(day - 1)
        self.dosed[name] = amount, self.today

    def record(self, name):
        self.page.goto(f"{self.visitor.url}/trials/T/patients")
        self.visitor.press(f"Change {name}", "link")
        when = self.events.pop(name).isoformat()
        self.page.get_by_label("Not evaluable" if name == WITHDRAWS else "DLT", exact=True).check()
        if name == WITHDRAWS:
            self.visitor.fill(Why_not_evaluable="Withdrew consent", Last_assessed_on=when)
            self.visitor.check()
        else:
            self.visitor.fill(DLT_term="Neutropenia", DLT_began_on=when)
            self.page.get_by_label("DLT grade").select_option("4")
        if self.page.get_by_label("Reason for the change").is_visible():
            self.visitor.fill(Reason_for_the_change="Reported after the window")
        self.store("Store")

    def work_a_day(self):
        """False once the trial has ended."""
        for name in [name for name, when in self.events.items() if when <= self.today]:
            self.record(name)
        if not (facts := self.look()):
            return False
        if facts["Open places"] == "None":
            self.visitor.press("Confirm all free of DLT", "link")
            self.store("Confirm")
            if not (facts := self.look()):
                return False
        if facts["Open places"] == "None":
            self.today = max(min([_date_in(facts["Next review"]), *self.events.values()]), self.today + timedelta(1))
        elif ", from " in facts["Open places"]:
            assert "Dose nobody before" in self.page.get_by_role("alert").first.inner_text()
            self.sentinel_waits += 1
            self.today = _date_in(facts["Open places"])
        else:
            self.enrol()
        return True


def _date_in(text):
    return datetime.strptime(re.search(r"\d+ \w{3} \d{4}", text)[0], "%d %b %Y").replace(tzinfo=UTC).date()


@pytest.mark.parametrize("design", DESIGNS)
def test_twenty_patients_from_first_dose_to_mtd(design, api, server_url, new_user, monkeypatch):
    amounts = (2.5, 5, 10, 20, 40, 80) if design == "3plus3" else (10, 20, 40, 80, 160)
    ladder = [{"amount": amount, "unit": "mg"} for amount in amounts]
    chosen = {"name": design, **({"reference_dose": {"amount": 80, "unit": "mg"}} if design == "blrm" else {})}
    api.register(
        chosen,
        doses=ladder,
        max_sample_size=21 if design == "3plus3" else 20,
        dlt_window_days=28,
        safety={"sentinel_days": 7},
    )
    new_user("cora", "clinician")
    with visiting(server_url) as visitor:
        visitor.log_in("cora", PASSWORD)
        coordinator = Coordinator(visitor, monkeypatch)
        with monkeypatch.context() as hurried:
            # Drawing three charts after every step would take most of the test's time.
            hurried.setattr(trial_page, "trial_chart", lambda *_: '<svg xmlns="http://www.w3.org/2000/svg"/>')
            assert not all(coordinator.work_a_day() for _ in range(150))
        visitor.page.reload()
        visitor.sees("Complete: the MTD is 40 mg")
        shown = visitor.page.inner_text("main")
    assert visitor.problems == []

    patients = api.read("/v1/trials/T/subjects")["items"]
    assert len(patients) >= 20
    assert [(each["id"], each["dose"]["amount"], each["dosed_on"]) for each in patients] == [
        (name, amount, day.isoformat()) for name, (amount, day) in coordinator.dosed.items()
    ]
    assert coordinator.sentinel_waits == len({amount for amount, _ in coordinator.dosed.values()})
    assert "Withdrew consent" in shown
    assert f"Day {LATE_DAY}, after the window" in shown
    raised = {flag["code"] for each in api.read("/v1/trials/T/decisions")["items"] for flag in each["safety_flags"]}
    assert "late_dlt" in raised
    assert not raised & {"deviation", "window_unconfirmed"}
    api.assert_verifies()
