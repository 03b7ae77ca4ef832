"""Trials in which release 1.0.0 gave unsafe advice, under today's rules."""

import json
from contextlib import closing

import pytest
from typer.testing import CliRunner

from app.cli import commands
from app.services.audit import verify_database, verify_export
from tests.releases.sets import MESSY_SET
from tests.support.client import OPERATOR, counts, everything_stored, expect, flags, protocol, refused
from tests.support.marks import sqlite_only
from tests.support.messy import MESSY
from tests.support.pages import Reader, pdf_text
from tests.support.tampering import as_export, rechained, tamper

# Only corrections reach back: the new settings are off in these protocols. Decision, then the dose then and now.
CORRECTED = {"crm-replacement": (4, 80, 40), "3plus3-backfill": (3, None, 40), "3plus3-expansion": (5, None, 20)}
NEW_SETTINGS = ("mtd_min_patients", "pool_lower_doses", "pause_on_known_dlts")


@pytest.fixture
def release():
    return MESSY_SET


def amount(advice):
    dose = advice.next_dose or advice.mtd
    return dose and dose.amount


def listed(results):
    assert [result.failure for result in results if not result.valid] == []
    found = [(result.trial_id, each) for result in results for each in result.not_reproduced]
    assert {(each.made_by.software_version, each.made_by.rules_version) for _, each in found} == {("1.0.0", 1)}
    assert len(found) == len(CORRECTED)
    return {trial: (each.sequence, amount(each.was), amount(each.now)) for trial, each in found}


def events_of(name):
    return [json.loads(line) for line in (MESSY_SET.folder / f"exports/{name}.jsonl").read_text().splitlines()]


def test_the_exports_verify_and_list_just_what_a_correction_changes():
    assert listed([verify_export(export.read_bytes()) for export in MESSY_SET.exports]) == CORRECTED


@pytest.mark.parametrize(("name", "status"), [("crm-replacement", 1), ("boin-backfill", 0)])
def test_strict_verification_fails_on_any_such_decision(name, status):
    path = str(MESSY_SET.folder / f"exports/{name}.jsonl")
    plain, strict = (CliRunner().invoke(commands, ["verify", path, *options]) for options in ([], ["--strict"]))
    assert (plain.exit_code, strict.exit_code) == (0, status)
    assert ("not reproduced (Doseward 1.0.0; rules version 1" in plain.output) == bool(status)


def test_an_upgrade_names_the_trials_and_writes_no_decision(database, doseward, release, kind):
    before = everything_stored(database)
    due = {each["trial_id"]: each for each in json.loads(doseward("migrate", "--json").stdout)["reviews_due"]}
    assert {trial for trial, each in due.items() if each["outdated"]} == {*CORRECTED, "override-lost"}
    assert due["tite-crm-five"]["new_flags"] == ["dose_paused"]
    assert not {"textbook", "overridden", "override-followed"} & set(due)
    assert "Trial crm-replacement: today's rules would change" in doseward("migrate").stdout
    assert everything_stored(database) == before
    results = list(verify_database(database, OPERATOR))
    assert listed(results) == CORRECTED
    assert {result.trial_id: result.head for result in results[1:]} == release.record(kind)["heads"]


def test_every_trial_goes_on_and_can_adopt_the_new_rules(api):
    for name, case in MESSY.items():
        path = f"/v1/trials/{name}"
        assert api.read(f"{path}/recommendation")["outdated"] == (name in CORRECTED), name
        assert not any(api.read(path)["safety"][setting] for setting in NEW_SETTINGS)
        decision = expect(api.post(f"{path}/decisions"), 201)
        assert (decision["cause"], decision["rules_version"]) == ("review", 3)
        assert expect(api.post(f"{path}/decisions"), 200)["sequence"] == decision["sequence"]
        if decision["status"] != "stopped":
            decision = expect(api.amend(name, safety=dict.fromkeys(NEW_SETTINGS)), 201)
        assert {field: decision[field] for field in case.right} == case.right, name
        assert not api.read(f"{path}/recommendation")["outdated"]
        api.report(counts(len(case.history.split()) + 1, 1, 3, 0), name)
        result = api.verify(name)
        assert (result["failure"], len(result["not_reproduced"])) == (None, name in CORRECTED), name


@sqlite_only
def test_a_review_that_reopens_a_trial_says_so(api):
    assert (
        "the trial"
        in flags(expect(api.post("/v1/trials/3plus3-backfill/decisions"), 201))["exclusion_lifted"]["message"]
    )


@sqlite_only
def test_a_registration_can_be_repeated_and_an_amendment_turns_nothing_on_unasked(api):
    first = {"id": "boin-backfill", **protocol("boin", dlt_window_days=28)}
    assert expect(api.post("/v1/trials", json=first), 200)["safety"]["pool_lower_doses"] is False
    refused(api.post("/v1/trials", json=first | {"safety": {"pool_lower_doses": True}}), 409, "trial_exists")
    decision = expect(api.amend("boin-backfill", max_sample_size=36), 201)
    assert (decision["action"], flags(decision)["toxic_lower_dose"]["overrode"]) == ("escalate", False)


@sqlite_only
def test_pages_and_the_report_say_what_is_outdated(api, server_url):
    with closing(Reader(server_url, "ada")) as reader:
        for tail in ("", "/protocol", "/audit", "/simulations", "/cohorts/new", "/import", "/decisions/4/sign"):
            assert "This decision is outdated" in reader.open(f"/trials/crm-replacement{tail}").text, tail
        assert "Outdated" in reader.open("/").text
        trail = pdf_text(reader, "/trials/crm-replacement/audit.pdf")
        assert [text in trail for text in ("Thelogverifies", "Olderrules:notreproduced", "Fails")] == [
            True,
            True,
            False,
        ]
        assert "5 of the 5 evaluable patients" in reader.open("/trials/tite-crm-five").text
        report = pdf_text(api, "/v1/trials/crm-replacement/report")
        assert "Thisdecisionisoutdated" in report
        assert "Decision4wastotreatat80mg;undertoday'srulesitwouldbetotreatat40mg" in report
        page = reader.fill("/trials/crm-replacement/review")
        assert ("Stay at 40 mg" in page.text, "outdated" in page.text) == (True, False)
        assert "NotreproducedDecision4" in pdf_text(api, "/v1/trials/crm-replacement/report")


@sqlite_only
def test_an_older_decision_is_shown_with_honest_figures(api, server_url):
    decision = api.read("/v1/trials/pooled/recommendation")
    assert "estimated DLT rate of 5.9%" in decision["explanation"]
    assert [dose["pooled_with"] for dose in decision["doses"]] == [[], [3], [2], [], []]
    with closing(Reader(server_url, "ada")) as reader:
        for text in (reader.open("/trials/pooled").text, pdf_text(api, "/v1/trials/pooled/report")):
            assert ("66.7%" in text, "99.2%" in text, "5.9%" in text, "24.8%" in text) == (True, True, False, False)


def test_an_edited_row_behind_such_a_decision_is_still_caught(api, database):
    api.report(counts(5, 3, 3, 0), "crm-replacement")
    tamper(database, "UPDATE cohorts SET voided = true WHERE trial_id = 'crm-replacement' AND number = 5")
    result = api.verify("crm-replacement")
    assert (result["valid"], result["failure"]["check"], len(result["not_reproduced"])) == (False, "tables", 1)


@sqlite_only
@pytest.mark.parametrize(
    "claim", [{}, {"rules_version": 1}, {"rules_version": 4}, {"design": {"name": "boin", "version": 0}}]
)
def test_a_wrong_decision_forged_after_the_upgrade_is_caught(api, claim):
    expect(api.post("/v1/trials/boin-backfill/decisions"), 201)
    api.report(counts(4, 3, 3, 2), "boin-backfill")
    events = api.events("boin-backfill")
    events[-1]["data"] |= {"action": "escalate", "next_dose": 4, **claim}
    failure = verify_export(as_export(rechained(events))).failure
    assert (failure.check, failure.sequence) == ("replay", len(events))


def test_counts_that_no_rule_could_explain_are_an_alteration():
    events = events_of("boin-backfill")
    events[6]["data"]["after"]["outcomes"]["subjects"][0]["outcome"] = "no_dlt"
    failure = verify_export(as_export(rechained(events))).failure
    assert (failure.check, failure.sequence) == ("replay", 8)


def test_a_flag_that_the_older_rules_had_is_missed():
    events = events_of("pooled")
    events[-1]["data"]["safety_flags"] = [f for f in events[-1]["data"]["safety_flags"] if f["code"] != "deviation"]
    (entry,) = verify_export(as_export(rechained(events))).not_reproduced
    assert "deviation" in entry.detail


@sqlite_only
def test_a_ruling_that_the_older_release_lost_is_in_force_again(api):
    doses = {
        name: api.read(f"/v1/trials/{name}")["in_force"]["dose"]["amount"]
        for name in ("overridden", "override-lost", "override-followed", "crm-replacement")
    }
    assert doses == {"overridden": 10, "override-lost": 10, "override-followed": 20, "crm-replacement": 40}
    assert expect(api.sign(3, "override-lost", meaning="concur"), 201)["in_force"]["signed_by"] == ["Dr Ada"]
    assert "override_superseded" in flags(expect(api.post("/v1/trials/override-lost/decisions"), 201))
    api.assert_verifies("override-lost")


@sqlite_only
def test_dosing_from_an_outdated_decision_is_a_deviation(api):
    assert (
        "not at the recommended 40 mg"
        in flags(api.report(counts(5, 4, 3, 0), "crm-replacement"))["deviation"]["message"]
    )
    api.assert_verifies("crm-replacement")


@sqlite_only
def test_a_warning_that_the_older_release_dropped_comes_back(api, server_url):
    assert "earlier_decision_changed" in flags(expect(api.post("/v1/trials/boin-corrected/decisions"), 201))
    api.assert_verifies("boin-corrected")
    with closing(Reader(server_url, "ada")) as reader:
        assert (
            "turns them on: Heed toxic lower doses; Patients needed"
            in reader.open("/trials/boin-corrected/protocol").text
        )


@sqlite_only
def test_a_review_cannot_pass_for_the_older_release_s(api):
    expect(api.post("/v1/trials/crm-replacement/decisions"), 201)
    events = api.events("crm-replacement")
    events[-1]["data"] |= {"action": "escalate", "next_dose": 4, "rules_version": 1, "software_version": "1.0.0"}
    assert verify_export(as_export(rechained(events))).failure.sequence == len(events)


@sqlite_only
def test_nobody_can_accept_a_dose_that_today_s_rules_have_lowered(api, server_url):
    refused(api.sign(4, "crm-replacement"), 409, "decision_outdated")
    with closing(Reader(server_url, "ada")) as reader:
        assert "I accept" not in reader.open("/trials/crm-replacement/decisions/4/sign").text
    expect(api.post("/v1/trials/crm-replacement/decisions"), 201)
    assert expect(api.sign(5, "crm-replacement"), 201)["dose"]["amount"] == 40


@sqlite_only
def test_a_flag_that_only_a_new_decision_would_have_is_not_shown_as_a_fact(api, server_url, new_user):
    new_user("inspector", "admin")
    (flag,) = api.read("/v1/trials/tite-crm-five/recommendation")["new_flags"]
    said = (
        f"No new decision has been made. Once one is asked for, today's rules would say: \u201c{flag['message']}\u201d"
    )
    with closing(Reader(server_url, "inspector")) as reader:
        for tail in ("", "/audit"):
            assert said.replace(" ", "") in reader.open(f"/trials/tite-crm-five{tail}").text.replace(" ", "")
        assert "A new decision would say: Dose paused" in reader.open("/").text
    assert said.replace(" ", "") in pdf_text(api, "/v1/trials/tite-crm-five/report")
