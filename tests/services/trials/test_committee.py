"""What answers say of signatures. The design advises 40 mg. The rules themselves are in tests/scenarios."""

import pytest

from app.core.conformance import example_protocol
from app.core.registry import registry
from tests.support.client import counts, everything_stored, expect, flags, ladder, protocol, refused, subjects
from tests.support.marks import sqlite_only
from tests.support.messy import cohorts_of

DOWN = {"meaning": "override", "dose_level": 1, "reason": "Late toxicity"}


@pytest.fixture(autouse=True)
def _a_trial_that_advises_40_mg(api, new_user):
    for name in ("ada", "ben"):
        new_user(name)
    api.register("boin", dlt_window_days=28)
    api.play("1NNN 2NNN")
    yield
    api.assert_verifies()


def given(answer):
    in_force = answer["in_force"]
    return in_force["dose"] and in_force["dose"]["amount"], in_force["patients"], in_force["source"]


def now(api, trial="T"):
    return api.read(f"/v1/trials/{trial}/recommendation")


def sign(api, trial="T", **fields):
    return expect(api.sign(now(api, trial)["sequence"], trial, **fields), 201)


def void(api, number):
    return expect(api.delete(f"/v1/trials/T/cohorts/{number}", params={"reason": "In error"}))


def test_every_answer_says_what_is_in_force(api):
    assert (given(now(api)), now(api)["in_force"]["signed"]) == ((40, 3, "design"), False)
    assert sign(api)["in_force"]["signed"]
    signature = sign(api, **DOWN)
    assert given(signature) == (10, 3, "committee")
    repeated = expect(api.post("/v1/trials/T/cohorts", json=counts(2, 2, 3, 0)))
    registered = expect(api.post("/v1/trials", json={"id": "T", **protocol("boin", dlt_window_days=28)}))
    for answer in (now(api), api.read("/v1/trials/T"), api.read("/v1/trials")["items"][0], repeated, registered):
        assert answer["in_force"] == signature["in_force"]
    assert (repeated["next_dose"], signature["in_force"]["signed_by"]) == (3, ["Dr Ada"])


def test_a_colleague_who_concurs_leaves_the_ruling_standing(api):
    sign(api, **DOWN)
    signature = sign(api, username="ben", meaning="concur", reason="I agree")
    assert (given(signature), signature["in_force"]["signed_by"]) == ((10, 3, "committee"), ["Dr Ada", "Dr Ben"])
    assert (now(api)["sign_off"]["meaning"], now(api)["sign_off"]["dose_level"]) == ("override", 1)


def test_a_retried_acceptance_does_not_undo_an_override(api):
    first = sign(api, reason="Looks fine")
    sign(api, username="ben", **DOWN)
    refused(api.sign(2, reason="Looks fine"), 409, "request_superseded")
    assert given(now(api)) == (10, 3, "committee")
    api.headers["If-Match"] = api.get("/v1/trials/T").headers["etag"]
    assert given(expect(api.sign(2, reason="Looks fine"), 201)) == given(first)


@sqlite_only
def test_patients_above_the_ruling_are_a_deviation_and_do_not_end_it(api):
    sign(api, **DOWN)
    assert "not at the committee's 10 mg" in flags(api.report(counts(3, 3, 3, 0)))["deviation"]["message"]
    decision = api.report(counts(4, 2, 3, 0, backfill=True))
    assert ("above the committee's 10 mg" in flags(decision)["deviation"]["message"], given(decision)[0]) == (True, 10)


@sqlite_only
def test_a_cohort_size_alone_or_with_a_dose(api):
    assert given(sign(api, meaning="override", cohort_size=1, reason="A sentinel")) == (40, 1, "committee")
    assert flags(api.report(counts(3, 3, 1, 0))).keys() == {"too_few_patients"}
    signature = sign(api, **DOWN, cohort_size=6)
    assert (given(signature), [each["code"] for each in signature["cautions"]]) == (
        (10, 6, "committee"),
        ["larger_cohort"],
    )
    assert given(sign(api, meaning="override", cohort_size=4, reason="Four will do")) == (10, 4, "committee")


@sqlite_only
def test_patients_who_join_the_latest_cohort_count(api):
    api.report(subjects(3, 3, "NN"))
    sign(api, meaning="override", cohort_size=2, reason="Two more")
    assert given(expect(api.revise(subjects(3, 3, "NNN")))) == (40, 1, "committee")
    assert given(expect(api.revise(subjects(3, 3, "NNNN")))) == (80, 3, "design")


@sqlite_only
def test_going_beyond_the_advice_and_a_ruling_is_recorded_with_its_cautions(api):
    sign(api, **DOWN)
    assert now(api)["explanation"].endswith("Treat 3 patients at 10 mg, as Dr Ada ruled.")
    expect(api.amend(signatures_required=2), 201)
    proposal = sign(api, meaning="override", dose_level=5, reason="Exposure is low")
    assert (proposal["is_proposal"], now(api)["sign_off"]) == (True, None)
    signature = sign(api, username="ben", meaning="concur", dose_level=5)
    for answer in (proposal, signature):
        assert [each["code"] for each in answer["cautions"]] == ["above_the_advice", "no_skipping", "sets_aside_ruling"]
    assert signature["in_force"]["cautions"] == signature["cautions"]
    assert (now(api)["sign_off"]["meaning"], now(api)["sign_off"]["dose_level"]) == ("override", 5)


@sqlite_only
def test_an_unconfirmed_dose_is_named_until_the_decision_is_signed(api):
    expect(api.amend(doses=ladder(10, 20, 30, 40, 80, 160), signatures_required=2), 201)
    words = "The dose of cohort 3 is unconfirmed, and must be checked before dosing."
    answers = api.report(counts(3, 3, 3, 0)), sign(api), sign(api, username="ben")
    assert [words in each["in_force"]["explanation"] for each in answers] == [True, True, False]


@sqlite_only
def test_the_overdose_limit_is_a_caution_and_a_pause_is_a_bar(api):
    blrm = example_protocol(registry().find("blrm"), dlt_window_days=28).model_dump(mode="json")
    expect(api.post("/v1/trials", json={"id": "B", **blrm}), 201)
    api.play("1NNN 2TNN", "B")
    signature = sign(api, "B", meaning="override", dose_level=3, reason="Exposure is low")
    assert {"overdose_limit", "coherence"} <= {each["code"] for each in signature["cautions"]}
    message = next(each["message"] for each in signature["cautions"] if each["code"] == "overdose_limit")
    assert float(message.rpartition(" ")[2].rstrip("%.")) == pytest.approx(
        100 * now(api, "B")["doses"][2]["prob_overdose"], abs=0.5
    )
    api.register("tite_boin", "W", dlt_window_days=28)
    api.report(next(cohorts_of("1[T,T,1]")), "W")
    assert "paused" in refused(api.sign(1, "W", **DOWN), 422)["/dose_level"]


def as_1_0_reads_it(api):
    """Every dose that a client of that release could take from the trial."""
    decision, trial, tree = now(api), api.read("/v1/trials/T"), api.read("/v1/trials/T/pathways")
    cohort = expect(api.post("/v1/trials/T/cohorts", json=counts(2, 2, 3, 0)))
    registered = expect(api.post("/v1/trials", json={"id": "T", **protocol("boin", dlt_window_days=28)}))
    doses = [each["next_dose"] for each in (decision, trial, cohort, registered)]
    return {*doses, (decision["sign_off"] or {}).get("dose_level"), tree["planned_dose"], *tree["pathways"]} - {None}


def test_a_hold_lasts_through_everything_until_it_is_resumed(api):
    sign(api, **DOWN)
    signature = sign(api, meaning="hold", reason="A death is under review")
    assert expect(api.sign(2, meaning="hold", reason="A death is under review"), 200) == signature
    changes = (
        lambda: None,
        lambda: sign(api, username="ben", meaning="concur"),
        lambda: sign(api),
        lambda: api.report(counts(3, 1, 2, 0, backfill=True)),
        lambda: void(api, 3),
        lambda: expect(api.amend(max_sample_size=36), 201),
    )
    for change in changes:
        change()
        decision = now(api)
        assert (decision["action"], given(decision), as_1_0_reads_it(api)) == ("wait", (None, None, "committee"), set())
        assert flags(decision)["committee_hold"]["overrode"]
    assert "on hold" in refused(api.sign(decision["sequence"], **DOWN), 422)["/meaning"]
    assert given(sign(api, meaning="resume", reason="Unrelated")) == (10, 3, "committee")
    assert (now(api)["cause"], now(api)["action"]) == ("committee", "escalate")
    refused(api.sign(2, meaning="hold", reason="A death is under review"), 409, "decision_superseded")


@sqlite_only
def test_dosing_during_a_hold_is_a_deviation_even_as_backfill(api):
    sign(api, meaning="hold", reason="Supply")
    assert "on hold" in flags(api.report(counts(3, 1, 2, 0, backfill=True)))["deviation"]["message"]


def test_a_stop_is_for_good(api):
    sign(api, meaning="stop", reason="The sponsor has withdrawn")
    decision = api.report(counts(3, 3, 3, 0))
    assert (decision["status"], decision["action"], decision["mtd"]) == ("stopped", "stop", None)
    assert (flags(decision).keys(), as_1_0_reads_it(api)) == ({"committee_stop", "deviation"}, set())
    for meaning in ("resume", "hold", "override"):
        refused(api.sign(decision["sequence"], meaning=meaning, reason="Second thoughts"), 422)
    refused(api.amend(doses=ladder(5, 10, 20, 40, 80, 160)), 409, "trial_ended")


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({"meaning": "concur"}, "/meaning"),
        ({"meaning": "resume", "reason": "Why not"}, "/meaning"),
        ({"meaning": "hold"}, "/reason"),
        ({"meaning": "stop"}, "/reason"),
        ({"meaning": "hold", "reason": "Supply", "dose_level": 1}, "/dose_level"),
        ({"cohort_size": 2}, "/cohort_size"),
        (DOWN | {"cohort_size": 25}, "/cohort_size"),
        (DOWN | {"dose_level": None, "dose_amount": 15}, "/dose_amount"),
        (DOWN | {"dose_amount": 20}, "/dose_amount"),
    ],
)
@sqlite_only
def test_bad_input_is_refused_and_stores_nothing(api, database, fields, pointer):
    before = everything_stored(database)
    assert list(refused(api.sign(2, **fields), 422)) == [pointer]
    assert everything_stored(database) == before


@sqlite_only
def test_a_late_repeat_names_no_dose_that_is_closed_or_waited_on(api):
    registration = {"json": {"id": "K", **protocol("boin")}, "headers": {"Idempotency-Key": "K"}}
    expect(api.post("/v1/trials", **registration), 201)
    api.report(subjects(1, 1, "PPP"), "K")
    assert expect(api.post("/v1/trials", **registration), 201)["next_dose"] is None
    api.report(subjects(3, 3, "PPP"))
    waiting = expect(api.post("/v1/trials/T/cohorts", json=counts(2, 2, 3, 0)))
    assert (waiting["next_dose"], waiting["explanation"].endswith("about the pending patients.")) == (None, True)
    expect(api.revise(subjects(3, 3, "TTT")))
    assert expect(api.post("/v1/trials/T/cohorts", json=counts(2, 2, 3, 0)))["next_dose"] is None
