"""No page may point at a dose that the committee has set aside."""

import re

import pytest

from tests.support.client import counts, expect
from tests.support.marks import sqlite_only

pytestmark = sqlite_only


def statuses(page):
    return dict(
        re.findall(r"(\d+) mg[\d\s.%<>to\N{EN DASH}]+?(Committee's choice|Set aside|Recommended|MTD)\b", page.text)
    )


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


def test_after_a_routine_change_the_page_asks_for_a_new_signature(api, admin, new_user):
    new_user()
    api.register("boin")
    api.play("1NNN 2NNN")
    expect(api.sign(2, meaning="override", dose_level=1, reason="Late toxicity"), 201)
    expect(api.amend(max_sample_size=36), 201)
    for path in ("/", "/trials/T"):
        assert "Sign again before dosing" in admin.open(path).text
    assert statuses(admin.open("/trials/T"))["10"] == "Committee's choice"
    expect(api.sign(3), 201)
    page = admin.open("/trials/T")
    assert ("Sign again" in page.text, statuses(page)) == (False, {"40": "Recommended"})
    assert "20 mg now: 0 DLTs in 3. The other" in page.text


def test_a_stopped_trial_disowns_its_cell_of_the_table(api, admin):
    api.register("boin")
    api.play("1NNN 2NNN")
    api.report(counts(3, 1, 6, 6, backfill=True))
    assert "20 mg now: 0 DLTs in 3. Its action does not apply" in admin.open("/trials/T").text
