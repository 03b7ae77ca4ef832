"""The dose in force, on a trial whose design advises 40 mg after `1NNN 2NNN`."""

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


def test_a_patient_who_is_not_evaluable_does_not_use_a_ruling_up(api):
    sign(api, **DOWN)
    assert given(api.report(subjects(3, 1, "P")))[0] is None
    decision = expect(api.revise(subjects(3, 1, "X")))
    assert (given(decision), decision["in_force"]["signed"], decision["next_dose"]) == ((10, 3, "committee"), True, 3)
    assert "override_superseded" in flags(decision)
    assert decision["explanation"].endswith("Treat 3 patients at 10 mg, as Dr Ada ruled.")


@pytest.mark.parametrize("level", [1, 3])
def test_nor_does_a_cohort_that_is_voided(api, level):
    sign(api, **DOWN)
    api.report(counts(3, level, 3, 0))
    decision = void(api, 3)
    assert (given(decision), "override_superseded" in flags(decision)) == ((10, 3, "committee"), True)


def test_nor_one_that_was_signed_for_and_then_voided(api):
    sign(api, **DOWN)
    api.report(counts(3, 1, 3, 0))
    sign(api)
    assert given(void(api, 3)) == (10, 3, "committee")


def test_nor_does_part_of_a_cohort(api):
    sign(api, **DOWN)
    decision = api.report(subjects(3, 1, "N"))
    assert (given(decision), decision["in_force"]["explanation"]) == (
        (10, 2, "committee"),
        "Treat 2 more patients at 10 mg, as Dr Ada ruled.",
    )
    assert {(branch["dose_level"], branch["patients"]) for branch in api.read("/v1/trials/T/pathways")["pathways"]} == {
        (1, 2)
    }
    decision = api.report(subjects(4, 1, "NN"))
    assert (given(decision), "override_superseded" in flags(decision)) == ((20, 3, "design"), False)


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
def test_lower_advice_holds_and_the_ruling_waits_behind_it(api):
    sign(api, **DOWN | {"dose_level": None, "dose_amount": 20})
    assert given(expect(api.revise(counts(2, 2, 3, 2), "Late DLTs"))) == (10, 3, "design")
    assert sign(api)["sets_aside"] is False
    assert given(expect(api.revise(counts(2, 2, 3, 0), "Another patient's"))) == (20, 3, "committee")


@sqlite_only
def test_a_clinician_can_sign_otherwise(api):
    sign(api, **DOWN)
    expect(api.amend(max_sample_size=36), 201)
    signature = sign(api, username="ben")
    assert (given(signature), signature["sets_aside"]) == ((40, 3, "design"), True)
    assert "override_superseded" not in flags(expect(api.amend(max_sample_size=39), 201))


@sqlite_only
def test_a_fulfilled_ruling_does_not_return_once_the_trial_has_moved_on_under_a_signature(api):
    sign(api, **DOWN)
    api.report(subjects(3, 1, "NNN"))
    sign(api)
    api.report(counts(4, 2, 3, 0))
    assert given(expect(api.revise(subjects(3, 1, "NNX"), "Missed doses"))) == (40, 3, "design")


@sqlite_only
def test_a_ruling_keeps_its_amount_when_the_levels_shift(api):
    sign(api, **DOWN)
    decision = expect(api.amend(doses=ladder(5, 10, 20, 40, 80, 160)), 201)
    assert (decision["in_force"]["dose_level"], given(decision)) == (2, (10, 3, "committee"))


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
def test_a_design_that_does_not_wait_does_so_for_the_ruling_s_patients(api):
    api.register("tite_crm", "W", dlt_window_days=28)
    api.play("1NNN 2NNN", "W")
    sign(api, "W", **DOWN)
    decision = api.report(list(cohorts_of("1N 1N 1[N,9,9]"))[2], "W")
    assert (decision["next_dose"], given(decision)) == (2, (None, None, "committee"))
    assert api.read("/v1/trials/W/pathways")["pathways"] == []


@sqlite_only
def test_a_bolder_override_records_its_cautions_and_lapses(api):
    signature = sign(api, meaning="override", dose_level=5, reason="Exposure is low")
    assert [each["code"] for each in signature["cautions"]] == ["above_the_advice", "no_skipping"]
    assert given(expect(api.amend(max_sample_size=36), 201)) == (160, 3, "committee")
    assert given(expect(api.revise(counts(1, 1, 3, 1), "A late DLT"))) == (40, 3, "design")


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


@sqlite_only
def test_the_committee_s_mtd_outlasts_an_edit(api):
    expect(api.amend(end_trial=True), 201)
    assert sign(api, **DOWN)["in_force"]["mtd"]["amount"] == 10
    decision = expect(api.revise(counts(1, 1, 4, 0), "One more"))
    assert (decision["mtd"], decision["in_force"]["mtd"]["amount"], given(decision)[0]) == (2, 10, None)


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


@sqlite_only
def test_two_signatures_where_the_protocol_asks_for_them(api):
    expect(api.amend(signatures_required=2), 201)
    assert [sign(api, username=name)["in_force"]["signed"] for name in ("ada", "ben")] == [False, True]
    assert sign(api, meaning="override", cohort_size=2, reason="Supply")["in_force"]["signed"] is False
    assert sign(api, **DOWN)["in_force"]["signed"]
    assert given(sign(api, meaning="override", dose_level=4, reason="Exposure is low")) == (10, 3, "committee")
    assert given(sign(api, username="ben", meaning="concur", dose_level=4)) == (80, 3, "committee")
    assert sign(api, meaning="hold", reason="Supply")["in_force"]["signed"]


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
