"""A log outlives the plug-in that made it."""

import pytest

from app.public import IntervalDesign, registry
from app.services.audit import verify_export
from tests.support.client import counts, expect, refused
from tests.support.marks import sqlite_only
from tests.support.pages import pdf_text
from tests.support.tampering import as_export, rechained, tamper

pytestmark = sqlite_only


class Bold(IntervalDesign):
    """Escalates on one DLT."""

    name = title = "own"
    tolerated = 1

    def move(self, patients, dlts):
        return "escalate" if dlts <= self.tolerated else "stay"


class Corrected(Bold):
    version, tolerated = 2, 0


class ChangedInSilence(Bold):
    tolerated = 0


@pytest.fixture(autouse=True)
def _a_trial_of_the_first_version(api, new_user):
    new_user()
    with registry().including(Bold):
        api.register("own")
        api.play("1NNN 2TNN")
        expect(api.sign(2, meaning="override", dose_level=2, reason="One more look"), 201)
        api.report(counts(3, 2, 3, 0))
        expect(api.revise(counts(1, 1, 4, 0), "One more"))
        expect(api.amend(max_sample_size=33), 201)


def test_corrected(api):
    with registry().including(Corrected):
        result = api.verify()
        assert (result["valid"], [each["sequence"] for each in result["not_reproduced"]]) == (True, [2, 3, 4, 5])
        assert api.read("/v1/trials/T/recommendation")["outdated"]
        assert expect(api.post("/v1/trials/T/decisions"), 201)["action"] == "stay"
        api.assert_verifies()
    with registry().including(Bold):
        assert api.report(counts(4, 2, 3, 0))["in_force"]["restraints"][-1]["code"] == "unverified"
        refused(api.amend(max_sample_size=36), 409, "design_unavailable")
    with registry().including(Corrected):
        api.assert_verifies()


def test_changed_without_a_new_version(api):
    with registry().including(ChangedInSilence):
        assert api.verify()["failure"]["check"] == "replay"


def test_uninstalled(api, database):
    result = api.verify()
    assert (result["valid"], [each["now"] for each in result["not_reproduced"]]) == (True, [None] * 6)
    assert "Thedesignownisnotinstalled" in pdf_text(api, "/v1/trials/T/report")
    refused(api.post("/v1/trials/T/decisions"), 409, "design_unavailable")
    tamper(database, "UPDATE cohorts SET voided = true WHERE number = 2")
    assert api.verify()["failure"]["check"] == "tables"


def test_a_new_log_cannot_pass_for_an_old_one(api):
    events = api.events()
    for event in events:
        event["data"].pop("rules_version", None)
    with registry().including(Bold):
        assert verify_export(as_export(rechained(events))).failure.sequence == 2


def test_the_other_checks_go_on_past_a_decision_that_fails(api, database):
    tamper(database, "UPDATE cohorts SET voided = true WHERE number = 3")
    with registry().including(ChangedInSilence):
        result = api.verify(head="0" * 64)
    assert [each["check"] for each in (result["failure"], *result["other_failures"])] == ["replay", "head", "tables"]
