"""An open cohort invites patients only while the grounds for its dose hold."""

import pytest

from tests.support.client import counts, expect, flags
from tests.support.marks import sqlite_only

pytestmark = sqlite_only

BLRM = {"name": "blrm", "reference_dose": {"amount": 80, "unit": "mg"}}


def put(api, name, **fields):
    return expect(api.put(f"/v1/trials/T/subjects/{name}", json=fields))


@pytest.mark.parametrize(("design", "dlts"), [("boin", 1), ("boin", 2), ("3plus3", 1), ("tite_boin", 2)])
def test_a_late_dlt_that_undoes_the_escalation_closes_its_places(api, design, dlts):
    api.register(design, dlt_window_days=28)
    api.play("1NNN")
    assert put(api, "A", dose_amount=20, dosed_on="2026-03-02")["next_cohort_size"] == 2
    decision = expect(api.revise(counts(1, 1, 3, dlts), "Reported late"))
    assert decision["in_force"]["dose_level"] in (None, 1)
    assert expect(api.revise(counts(1, 1, 3, 0), "It was no DLT"))["next_cohort_size"] == 2
    api.assert_verifies()


def test_toxic_backfill_closes_the_places_above_it(api):
    api.register("boin")
    api.play("1NNN")
    put(api, "A", dose_amount=20, outcome="no_dlt")
    # 3 in 6 at 10 mg; with 20 mg it is 3 in 7, above BOIN's boundary of 0.358.
    assert api.report(counts(3, 1, 3, 3, backfill=True))["next_dose"] == 1


def test_an_open_cohort_past_the_overdose_limit_says_so(api):
    api.register(BLRM)
    api.play("1NNN")
    decision = put(api, "A", dose_amount=20, outcome="dlt")
    assert decision["doses"][1]["prob_overdose"] > 0.25
    assert "past_overdose_limit" in flags(decision)


@pytest.mark.parametrize(("left_on", "not_before"), [("2026-03-04", "2026-03-27"), ("2026-03-10", None)])
def test_a_sentinel_who_left_before_the_wait_was_over_is_replaced_by_another(api, left_on, not_before):
    api.register("boin", dlt_window_days=28, safety={"sentinel_days": 7})
    put(api, "A", dose_amount=10, dosed_on="2026-03-02", outcome="not_evaluable", assessed_on=left_on)
    put(api, "B", dose_amount=10, dosed_on="2026-03-20")
    assert api.read("/v1/trials/T/enrolment", on="2026-03-21")["slots"][0]["not_before"] == not_before
