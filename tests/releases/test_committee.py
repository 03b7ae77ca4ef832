"""Trials that 1.1.0 left with rulings, proposals, holds and deaths standing."""

import pytest

from app.services.audit import verify_database
from app.services.trials.decisions import trials_to_review
from tests.releases.sets import COMMITTEE_SET
from tests.scenarios.steps import every_view_agrees, in_words
from tests.support.client import OPERATOR, expect

# By the rules in docs/clinical/committee.md.
NOW_NOBODY = (
    "Voiding a cohort and storing it again does not erase a death",
    "Two signers who disagree do not end the wait after a death",
    "Accepting a wait lifts nothing",
    "One clinician's ruling doses nobody after a death",
    "Two signers who disagree do not confirm a reopening",
    "One of two cannot resume",
    "Nobody follows a sentinel with a grade 4 DLT",
)


@pytest.fixture
def release():
    return COMMITTEE_SET


def boldness(in_force):
    backfill = [(each["dose"]["amount"], each["open"]) for each in in_force.get("backfill", ())]
    main = (in_force["dose"]["amount"], in_force["patients"]) if in_force["dose"] else (0, 0)
    return (in_force["mtd"] or {}).get("amount", 0), main, backfill


def test_nothing_bolder_is_in_force_and_the_upgrade_names_each_trial_that_it_holds_back(api, database, release, kind):
    named, words = dict(trials_to_review(database, OPERATOR)), {}
    for id, then in release.record(kind)["trials"].items():
        decision = api.read(f"/v1/trials/{id}/recommendation")
        every_view_agrees(api, decision, id)
        assert boldness(decision["in_force"]) <= boldness(then["in_force"]), then["title"]
        assert boldness(decision["in_force"]) == boldness(then["in_force"]) or named[id].outdated, then["title"]
        reviewed = expect(api.post(f"/v1/trials/{id}/decisions"), 201)["in_force"]
        assert boldness(reviewed) <= boldness(then["in_force"]), then["title"]
        words[then["title"]] = in_words(reviewed)
    assert {words[title] for title in NOW_NOBODY} == {"nobody"}
    assert words["An amendment does not turn a proposal into a signed dose"] == "3 at 10"
    assert [result.failure for result in verify_database(database, OPERATOR, None) if not result.valid] == []
