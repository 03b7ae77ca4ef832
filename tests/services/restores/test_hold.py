"""What a restored trial says, and what it takes to dose again."""

from contextlib import closing
from datetime import timedelta
from unittest.mock import ANY

import pytest

from app.db.columns import now
from tests.support.client import PASSWORD, counts, expect, flags, protocol, refused, rows_of
from tests.support.marks import sqlite_only
from tests.support.pages import Reader, pdf_text
from tests.support.uploads import send

RECOMMENDATION = "/v1/trials/T/recommendation"


@pytest.fixture(autouse=True)
def _clinician(new_user):
    new_user()


def sign(api, meaning, status=201, reason="Checked against the EDC", **fields):
    return expect(api.sign(api.read(RECOMMENDATION)["sequence"], meaning=meaning, reason=reason, **fields), status)


def assert_held(decision):
    assert (decision["action"], decision["next_dose"], decision["status"]) == ("wait", None, "waiting")
    in_force = decision["in_force"]
    assert (in_force["basis"], in_force["dose"], in_force["signed"]) == ("restore", None, False)
    assert "backfill" not in in_force
    assert "The disk failed" in flags(decision)["restored_from_backup"]["message"]


def test_only_a_release_ends_the_hold(api, restore):
    api.register("boin")
    api.play("1NNN")
    restore()
    assert_held(api.read(RECOMMENDATION))
    assert api.read("/v1/trials/T/enrolment")["slots"] == []
    assert api.read("/v1/trials/T/pathways")["planned_dose"] is None
    assert_held(api.report(counts(2, 2, 3, 0)))
    assert_held(expect(api.revise(counts(2, 2, 3, 1), "A late DLT")))
    assert_held(expect(api.amend(max_sample_size=24), 201))
    assert_held(expect(api.post("/v1/trials/T/decisions")))
    assert_held(expect(api.post("/v1/trials/T/cohorts", json=counts(1, 1, 3, 0))))
    assert expect(api.post("/v1/trials", json={"id": "T", **protocol("boin")}))["next_dose"] is None
    for meaning, fields in [("accept", {}), ("resume", {}), ("override", {"dose_level": 1})]:
        assert "release" in sign(api, meaning, 422, **fields)["detail"]
    assert "reason" in sign(api, "release", 422, reason=None)["detail"]
    held = api.read(RECOMMENDATION)["sequence"]
    sign(api, "release")
    after = api.read(RECOMMENDATION)
    # BOIN stays on 1 DLT in 3.
    assert (after["action"], after["in_force"]["dose_level"], after["in_force"]["signed"]) == ("stay", 2, False)
    assert "restore" not in after
    assert not {"restored_from_backup", "deviation"} & set(flags(after))
    assert_held(api.read(f"/v1/trials/T/decisions/{held}"))
    sign(api, "release", 422)
    api.assert_verifies()
    assert api.read("/v1/audit/verification")["valid"]


@sqlite_only
@pytest.mark.parametrize(
    ("ruling", "fields", "basis", "level"),
    [
        ("hold", {}, "hold", None),
        ("stop", {}, "stop", None),
        ("override", {"dose_level": 1}, "override", 1),
        ("override", {"dose_level": 5}, "advice", 3),
    ],
)
def test_a_release_keeps_what_was_cautious_and_drops_what_was_bold(api, restore, ruling, fields, basis, level):
    api.register("boin")
    api.play("1NNN 2NNN")
    sign(api, ruling, **fields)
    restore()
    assert api.read(RECOMMENDATION)["in_force"]["dose"] is None
    sign(api, "release")
    in_force = api.read(RECOMMENDATION)["in_force"]
    assert (in_force["basis"], in_force["dose_level"]) == (basis, level)
    api.assert_verifies()


@sqlite_only
def test_ending_the_committee_s_hold_does_not_end_the_restore_s(api, restore):
    api.register("boin")
    restore()
    sign(api, "hold")
    assert "Dr Ada put the trial on hold" in api.read(RECOMMENDATION)["in_force"]["explanation"]
    sign(api, "concur")
    sign(api, "resume")
    assert_held(api.read(RECOMMENDATION))
    api.assert_verifies()


@sqlite_only
def test_a_death_that_is_sent_again_still_waits_for_its_own_signature(api, restore):
    api.register("boin")
    api.play("1NNN 2NNN")
    restore()
    died = {"id": "a", "outcome": "dlt", "dlt": {"term": "Sepsis", "grade": 5}}
    api.report({"number": 3, "dose_level": 3, "subjects": [died, *({"id": n, "outcome": "no_dlt"} for n in "bc")]})
    sign(api, "release")
    assert api.read(RECOMMENDATION)["in_force"]["basis"] == "fatal_toxicity"


@sqlite_only
def test_what_was_lost_is_named_and_a_release_without_it_is_cautioned(api, back_up, restore):
    api.register("boin")
    api.play("1NNN 2NNN")
    backup = back_up()
    api.report(counts(3, 3, 3, 1))
    expect(api.amend(max_sample_size=24), 201)
    sign(api, "override", dose_level=1)
    restore(backup)
    restore(backup)  # The first one's findings must not be lost with it.
    message = flags(api.read(RECOMMENDATION))["restored_from_backup"]["message"]
    assert '9 patients with 1 DLT in all. Lost with it: cohort 3, amendment 1 ("Protocol version 2") and' in message
    assert "Dr Ada's override for 10 mg in 3 patients on" in message
    api.report(counts(3, 3, 3, 0))
    said = [each["message"] for each in sign(api, "release", dose_level=1)["cautions"]]
    assert said[:2] == [
        "The replaced database had 3 patients with 1 DLT at 40 mg, and the trial now has 3 with 0.",
        "The protocol differs from the replaced database's in its max sample size.",
    ]
    in_force = api.read(RECOMMENDATION)["in_force"]
    assert (in_force["basis"], in_force["dose_level"], in_force["cautions"]) == ("override", 1, [])
    assert "may still be missing" in in_force["explanation"]
    assert "1 DLT at 40 mg" in flags(api.report(counts(4, 1, 3, 0)))["released_with_losses"]["message"]
    sign(api, "accept")
    assert "released_with_losses" not in flags(api.report(counts(5, 2, 3, 0)))
    api.assert_verifies()


@sqlite_only
def test_a_loss_that_leaves_the_totals_alone_is_cautioned_until_it_is_entered_again(api, back_up, restore):
    def cautions():
        body = {"username": "ada", "password": PASSWORD, "meaning": "release", "reason": "Checked"}
        path = f"/v1/trials/T/decisions/{api.read(RECOMMENDATION)['sequence']}/signatures?dry_run=true"
        return [each["message"] for each in expect(api.post(path, json=body))["cautions"]]

    def change():
        expect(api.revise(counts(2, 1, 3, 0), "It had 10 mg"))
        expect(api.amend(close_dose=4), 201)

    api.register("boin")
    api.play("1NNN 2NNN")
    backup = back_up()
    change()
    restore(backup)
    assert cautions() == [
        "The replaced database had 6 patients with 0 DLTs at 10 mg, and the trial now has 3 with 0.",
        "Closed in the replaced database, and open now: 80 mg and 160 mg.",
    ]
    change()
    assert cautions() == []


@sqlite_only
def test_nobody_gets_a_dose_whose_dlts_were_lost_on_a_release_alone(api, back_up, restore):
    api.register("boin")
    api.play("1NNN 2NNN")
    backup = back_up()
    api.report(counts(3, 3, 3, 3))
    restore(backup)
    in_force = sign(api, "release")["in_force"]
    assert in_force["dose"] is None
    assert "3 patients with 3 DLTs at 40 mg" in in_force["explanation"]
    sign(api, "hold")
    assert sign(api, "resume")["in_force"] == in_force | {"explanation": ANY}
    assert "released_with_losses" in flags(api.read(RECOMMENDATION))
    assert api.report(counts(3, 3, 3, 3))["in_force"]["dose"]["amount"] == 20
    assert expect(api.revise(counts(3, 3, 3, 2), "A slip"))["in_force"]["dose"] is None
    assert sign(api, "accept")["in_force"]["dose"]["amount"] == 20
    api.assert_verifies()


@sqlite_only
def test_a_doubt_that_was_lost_is_open_again(api, back_up, restore):
    api.register("boin")
    expect(send(api, "subject,cohort,dose,dlt A,1,10,no B,1,10,no C,1,10,no"))
    backup = back_up()
    expect(send(api, "subject,cohort,dose,dlt,Outcome A,1,10,no, B,1,10,no,FATAL C,1,10,no,"))
    restore(backup)
    assert (
        "1 doubt about an import" in flags(api.read("/v1/trials/T/recommendation"))["restored_from_backup"]["message"]
    )
    in_force = sign(api, "release")["in_force"]
    assert (in_force["dose"], [each["code"] for each in in_force["restraints"]]) == (None, ["import_doubt"])
    api.assert_verifies()


@sqlite_only
def test_a_death_that_the_backup_has_as_grade_4_is_named_and_waited_on(api, back_up, restore):
    def cohort(grade):
        first = {"id": "a", "outcome": "dlt", "dlt": {"grade": grade}}
        return {"number": 2, "dose_level": 2, "subjects": [first, *({"id": n, "outcome": "no_dlt"} for n in "bc")]}

    api.register("boin")
    api.play("1NNN")
    api.report(cohort(4))
    backup = back_up()
    expect(api.revise(cohort(5), "The patient died"))
    restore(backup)
    in_force = sign(api, "release")["in_force"]
    assert (in_force["dose"], "a death (grade 5) at 20 mg" in in_force["explanation"]) == (None, True)
    assert expect(api.revise(cohort(5), "Entered again"))["in_force"]["basis"] == "fatal_toxicity"
    api.assert_verifies()


@sqlite_only
def test_patients_sent_again_fall_as_they_first_did_and_one_dosed_in_the_hold_deviates(api, back_up, restore):
    def put(name, days_ago, **fields):
        body = {"dose_level": 1, "dosed_on": str(now().date() - timedelta(days=days_ago)), **fields}
        response = api.put(f"/v1/trials/T/subjects/{name}", json=body)
        assert response.is_success, response.text
        return response.json()

    def enrol():
        for name in "ab":
            put(name, 40, outcome="no_dlt")
        return [(each["patients"], each["open_places"]) for each in api.read("/v1/trials/T/cohorts")["items"]]

    api.register("boin", dlt_window_days=28)
    api.play("1NNN 2NNN")
    sign(api, "override", dose_level=1, cohort_size=4)
    backup = back_up()
    assert enrol()[-1] == (2, 2)
    restore(backup)
    assert enrol()[-1] == (2, 2)
    assert "deviation" not in flags(api.read(RECOMMENDATION))
    put("c", -1)
    assert (
        "gained c while the trial was on hold after a restore"
        in flags(api.read(RECOMMENDATION))["deviation"]["message"]
    )
    api.assert_verifies()


@sqlite_only
def test_a_whole_listing_can_be_sent_again(api, restore):
    rows = [f"{each['subject']},{each['cohort']},{each['dose']},{each['dlt']}" for each in rows_of("10NNN 20NNN 40TTN")]
    api.register("boin")
    assert send(api, " ".join(["subject,cohort,dose,dlt", *rows[:3]])).is_success
    restore()
    assert_held(send(api, " ".join(["subject,cohort,dose,dlt", *rows])).json()["decision"])
    sign(api, "release")
    after = api.read(RECOMMENDATION)
    assert (after["action"], after["next_dose"], "deviation" in flags(after)) == ("deescalate", 2, False)
    api.assert_verifies()


@sqlite_only
def test_an_ended_trial_is_flagged_and_is_held_if_it_reopens(api, restore):
    api.register("boin", max_sample_size=6)
    sign_off = api.play("1NNN 2TNN")[-1]
    sign(api, "accept")
    restore()
    decision = api.read(RECOMMENDATION)
    assert (decision["action"], decision["mtd"], decision["in_force"]["signed"]) == ("stop", sign_off["mtd"], False)
    assert "may be outdated" in decision["in_force"]["explanation"]
    assert "Restored,andmaybeoutdated" in pdf_text(api, "/v1/trials/T/report")
    assert_held(expect(api.amend(max_sample_size=12), 201))
    api.assert_verifies()


@sqlite_only
def test_nothing_said_to_the_lost_database_is_taken_for_the_restored_one(api, back_up, restore, lose_the_database):
    def post(cohort, **headers):
        return api.post(
            "/v1/trials/T/cohorts", json=cohort, headers={k.replace("_", "-"): v for k, v in headers.items()}
        )

    api.register("boin")
    kept = expect(post(counts(1, 1, 3, 0), Idempotency_Key="one"), 201)
    backup = back_up()
    lost = post(counts(2, 2, 3, 0), Idempotency_Key="two")
    lose_the_database()
    restore(backup)
    # The restored log is now exactly as long as the lost one was.
    assert len(api.events()) == int(lost.headers["etag"].strip('"'))
    refused(post(counts(2, 2, 3, 0), If_Match=lost.headers["etag"]), 412, "trial_changed")
    refused(api.sign(lost.json()["sequence"]), 404, "decision_not_found")
    refused(api.sign(kept["sequence"]), 409, "decision_superseded")
    assert api.verify(head=kept["audit_head"])["valid"]
    assert not api.verify(head=lost.json()["audit_head"])["valid"]
    repeated = post(counts(1, 1, 3, 0), Idempotency_Key="one")
    assert_held(repeated.json())
    tags = {api.get(f"/v1/trials/T{tail}").headers["etag"] for tail in ("", "/recommendation", "/cohorts/1")}
    assert tags == {repeated.headers["etag"]} == {f'"{api.read("/v1/trials/T")["revision"]}"'}
    again = post(counts(2, 2, 3, 0), Idempotency_Key="two", If_Match=tags.pop())
    assert_held(expect(again, 201))
    assert again.headers["etag"] == api.get("/v1/trials/T").headers["etag"]
    assert [each["cause"] for each in api.read("/v1/trials/T/decisions")["items"]][2:] == ["restore", "cohort"]


@sqlite_only
def test_a_lost_trial_does_not_start_again_when_it_is_registered_again(api, back_up, restore):
    backup = back_up()
    api.register("boin")
    last = api.play("1TTT")[-1]
    assert restore(backup).marked.lost_trials == ["T"]
    assert api.register("boin")["next_dose"] is None
    assert_held(decision := api.read(RECOMMENDATION))
    assert decision["sequence"] > last["sequence"]
    assert "under which the trial was stopped" in decision["explanation"]
    sign(api, "release")
    expect(api.post("/v1/trials", json={"id": "T", **protocol("boin")}))
    api.assert_verifies()


@sqlite_only
def test_every_page_and_the_report_say_so_and_a_clinician_releases_from_the_form(api, restore, server_url):
    api.register("boin")
    api.play("1NNN")
    restore()
    sequence = api.read(RECOMMENDATION)["sequence"]
    report = pdf_text(api, "/v1/trials/T/report")
    assert "Treatnobody:restoredfromabackup" in report
    assert "Donotdosefromthisreport" in report
    with closing(Reader(server_url, "ada")) as ada:
        tails = ("", "/patients", "/patients/new", "/protocol", "/audit", "/cohorts/new", "/import", "/simulations")
        for path in ("/", *(f"/trials/T{tail}" for tail in tails)):
            assert "restored from a backup" in ada.get(path).text, path
        fields = {"meaning": "release", "reason": "Checked", "username": "ada", "password": PASSWORD}
        preview = ada.fill(f"/trials/T/decisions/{sequence}/sign", fields)
        assert "In force will be: treat 3 patients at 20 mg" in preview.text
        assert_held(api.read(RECOMMENDATION))
        ada.submit(preview, fields)
    assert api.read(RECOMMENDATION)["in_force"]["dose_level"] == 2
