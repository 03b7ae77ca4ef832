"""Days, DLT windows and the sentinel's wait."""

import time

import pytest

from tests.support.client import expect, flags, refused, rows_of
from tests.support.marks import sqlite_only
from tests.support.patients import advice, day, said

pytestmark = sqlite_only


def test_days_are_counted_across_month_ends_and_a_leap_day(trial):
    for dosed_on, day_27, day_28 in [
        ("2024-02-02", "2024-02-28", "2024-02-29"),
        ("2024-02-15", "2024-03-12", "2024-03-13"),
        ("2025-02-15", "2025-03-13", "2025-03-14"),
        ("2025-12-20", "2026-01-15", "2026-01-16"),
        ("2026-03-20", "2026-04-15", "2026-04-16"),
    ]:
        trial.record(dosed_on, dose_amount=10, dosed_on=dosed_on, assessed_on=dosed_on)
        assert trial.read(f"subjects/{dosed_on}")["follow_up_days"] == 1
        cause = refused(trial.put(dosed_on, outcome="no_dlt", assessed_on=day_27), 422)["/outcome"]
        assert ("day 27" in cause, day_28 in cause) == (True, True)
        trial.record(dosed_on, outcome="no_dlt", assessed_on=day_28)
        assert trial.read(f"subjects/{dosed_on}")["follow_up_days"] == 28


@pytest.mark.parametrize("zone", ["EAST-14", "WEST+12"])
def test_today_is_in_utc_and_a_site_may_be_one_day_ahead(trial, clock, zone):
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("TZ", zone)
            time.tzset()
            for today, at in ((1, "23:59:59"), (2, "00:00:01")):
                clock.set(day(today), at)
                assert trial.read("enrolment")["on"] == day(today)
                assert "future" in refused(trial.put(at, dose_amount=10, dosed_on=day(today + 2)), 422)["/dosed_on"]
                trial.record(at, dose_amount=10, dosed_on=day(today + 1))
    finally:
        time.tzset()


def test_no_dlt_is_judged_by_the_assessment_the_stored_follow_up_or_today(trial, clock):
    clock.set(day(27), "23:59:59")
    trial.enrol(10, "PP", dosed_on=day(1))
    trial.enrol(10, "P", dosed_on=day(1), assessed_on=day(20))
    assert "Today is day 27" in refused(trial.put("S1", outcome="no_dlt"), 422)["/outcome"]
    trial.record("S2", outcome="no_dlt", assessed_on=day(28))
    clock.set(day(28), "00:00:01")
    trial.record("S1", outcome="no_dlt")
    assert "day 20" in refused(trial.put("S3", outcome="no_dlt"), 422)["/outcome"]
    decision = trial.record("S3", outcome="no_dlt", assessed_on=day(28))
    assert (advice(decision), flags(decision)) == (("escalate", 2, 3), {})


def test_nobody_is_assumed_free_of_dlt_up_to_today(new_trial, clock):
    trial = new_trial("tite_crm")
    clock.set(day(5))
    decision = trial.enrol(10, "PPP", dosed_on=day(1), assessed_on=day(5))
    clock.set(day(100))
    assert trial.now == decision
    twin = new_trial("tite_crm").enrol(10, "PPP", follow_up_days=5)
    assert (twin["doses"], advice(twin)) == (decision["doses"], advice(decision))


def test_follow_up_moves_on_only_those_whom_it_can_speak_for(trial):
    for name, dosed in (("over", 1), ("within", 2), ("later", 29)):
        trial.record(name, dose_amount=10, dosed_on=day(dosed))
    trial.record("seen since", dose_amount=10, dosed_on=day(10), assessed_on=day(30))
    trial.record("undated", dose_amount=10)
    before = trial.record("toxic", dose_amount=10, dosed_on=day(1), outcome="dlt")

    def states():
        return {each["id"]: (each["outcome"], each["follow_up_days"]) for each in trial.read("subjects")["items"]}

    expected = states() | {"over": ("no_dlt", 28), "within": ("pending", 27)}
    assert expect(trial.follow_up(day(28)))["sequence"] == before["sequence"] + 1
    assert states() == expected
    assert len(refused(trial.follow_up(day(28), subjects=["later", "undated", "toxic"]), 422)) == 3
    expect(trial.follow_up(day(31), subjects=["LATER"]))
    assert states() == expected | {"later": ("pending", 3)}


def test_a_dlt_after_the_window_counts_and_is_flagged_until_signed(trial, new_user):
    new_user()
    assert "late_dlt" not in flags(trial.enrol(10, "T", dosed_on=day(1), dlt={"onset_on": day(28)}))
    decision = trial.record("S1", outcome="dlt", dlt={"onset_on": day(29)}, reason="Checked at source")
    assert ("S1" in said(decision, "late_dlt"), decision["doses"][0]["dlts"]) == (True, 1)
    assert "late_dlt" in flags(trial.enrol(10, "P"))
    trial.sign()
    assert "late_dlt" not in flags(trial.enrol(10, "P"))


def test_enrolment_gives_the_places_the_windows_and_the_next_review(trial):
    def seen(on):
        found = trial.read("enrolment", on=day(on))
        slots = [(each["dose_level"], each["open"], each["backfill"], each["not_before"]) for each in found["slots"]]
        waiting = [(each["id"], each["day"], each["window_ends_on"], each["overdue"]) for each in found["in_window"]]
        return slots, waiting, found["review_on"]

    assert seen(1) == ([(1, 3, False, None)], [], None)
    trial.enrol(10, "P", dosed_on=day(3))
    trial.enrol(10, "P", dosed_on=day(1))
    assert seen(10) == ([(1, 1, False, None)], [("S2", 10, day(28), False), ("S1", 8, day(30), False)], day(37))
    trial.enrol(10, "T", dosed_on=day(12))
    assert seen(28) == ([], [("S2", 28, day(28), False), ("S1", 26, day(30), False)], day(30))
    assert [overdue for *_, overdue in seen(29)[1]] == [True, False]
    assert "/on" in refused(trial.api.get(f"{trial.path}/enrolment", params={"on": "03/04/2026"}), 422)


def test_the_second_patient_at_a_new_dose_waits_for_the_sentinel(new_trial, new_user):
    trial = new_trial(safety={"sentinel_days": 7})
    assert "7 days" in said(trial.now, "sentinel")
    assert "7 days" in trial.enrol(10, "N", dosed_on=day(1))["in_force"]["explanation"]
    enrolment = trial.read("enrolment", on=day(2))
    assert (enrolment["slots"][0]["not_before"], enrolment["review_on"]) == (day(8), day(35))
    assert flags(trial.enrol(10, "N", dosed_on=day(8))) == {}
    assert "sentinel" in flags(trial.enrol(10, "N", dosed_on=day(8)))
    trial.enrol(20, "T", dosed_on=day(40))
    assert "S5 dosed less than 7 days" in said(trial.enrol(20, "N", dosed_on=day(46)), "deviation")
    decision = trial.enrol(20, "N", dosed_on=day(47))
    assert (advice(decision), set(flags(decision))) == (("wait", None, None), {"deviation"})
    new_user()
    assert trial.sign()["in_force"]["dose"]["amount"] == 20
    assert trial.read("enrolment", on=day(80))["slots"][0]["not_before"] is None


def test_a_patient_who_was_dosed_too_early_does_not_end_the_wait_for_the_next(new_trial):
    trial = new_trial(safety={"sentinel_days": 7})
    trial.enrol(10, "P", dosed_on=day(1))
    decision = trial.enrol(10, "P", dosed_on=day(2))
    assert "at least 7 days after" in decision["in_force"]["explanation"]
    assert {"sentinel", "deviation"} <= set(flags(decision))
    assert "7 days" not in expect(trial.follow_up(day(8)))["in_force"]["explanation"]


NAMES, OTHERS = ("1-1", "1-2", "1-3"), ("A", "B", "C")


def listed(names=NAMES, outcome="no_dlt", **fields):
    return {"subjects": [{"id": name, "outcome": outcome, **fields} for name in names], "reason": "Reviewed"}


def each(trial, outcome, names=NAMES, **fields):
    return [trial.put(name, dose_amount=10, outcome=outcome, reason="Reviewed", **fields) for name in names]


def repost(trial, **fields):
    fields.pop("reason", None)
    return [trial.void(1), trial.post(2, 10, **fields)]


COUNTS = {"patients": 3, "dlts": 0, "reason": "Reviewed"}
SHORT_CUTS = {
    "subject": lambda t: each(t, "no_dlt"),
    "subject, assessed": lambda t: each(t, "no_dlt", assessed_on=day(1)),
    "subject, date cleared": lambda t: each(t, "no_dlt", dosed_on=None),
    "cohort": lambda t: [t.revise(1, 10, **listed())],
    "cohort, assessed": lambda t: [t.revise(1, 10, **listed(assessed_on=day(1)))],
    "cohort, days given and cleared": lambda t: [t.revise(1, 10, **listed(follow_up_days=d)) for d in (1, None)],
    "counts": lambda t: [t.revise(1, 10, **COUNTS)],
    "renamed": lambda t: [t.revise(1, 10, **listed(OTHERS))],
    "renamed first": lambda t: [t.revise(1, 10, **listed(OTHERS, outcome)) for outcome in ("pending", "no_dlt")],
    "reposted": lambda t: repost(t, **listed()),
    "reposted as counts": lambda t: repost(t, **COUNTS),
    "reposted under other ids": lambda t: repost(t, **listed(OTHERS)),
    "reposted once flagged": lambda t: [t.revise(1, 10, **listed()), *repost(t, **listed())],
    "restored": lambda t: [t.void(1), t.revise(1, 10, **listed())],
    "all removed": lambda t: [*map(t.remove, NAMES), *each(t, "no_dlt", NAMES[:2]), *each(t, "no_dlt", ["A"])],
    "removed in turn": lambda t: [(t.remove(name), *each(t, "no_dlt", [name]))[1] for name in NAMES],
    "moved": lambda t: each(t, "no_dlt", cohort=2),
    "not evaluable": lambda t: [*each(t, "not_evaluable"), *each(t, "no_dlt")],
    "not evaluable, reposted": lambda t: [t.revise(1, 10, **listed(outcome="not_evaluable")), *repost(t, **listed())],
    "a DLT first": lambda t: [t.revise(1, 10, **listed(outcome=outcome)) for outcome in ("dlt", "no_dlt")],
    "import": lambda t: [t.upload(rows_of("10NNN"))],
    "import, voided": lambda t: [
        t.void(1),
        t.upload([row | {"cohort": 2} for row in rows_of("10NNN")], reason="Again"),
    ],
    "follow-up": lambda t: [t.follow_up(day(1)), t.follow_up(day(28))],
}


@pytest.mark.parametrize("dates", [{"dosed_on": day(1)}, {}], ids=["dated", "undated"])
def test_no_route_quietly_clears_three_patients_on_day_1(new_trial, clock, dates):
    clock.set(day(1))
    outcomes = {}
    for name, short_cut in SHORT_CUTS.items():
        trial = new_trial()
        expect(trial.post(1, 10, subjects=listed(outcome="pending", **dates)["subjects"]), 201)
        assert {answer.status_code for answer in short_cut(trial)} <= {200, 201, 422}, name
        decision = trial.amend(max_sample_size=33)  # An unrelated change clears nothing.
        decision = decision.get("decision", decision)
        is_flagged = "window_unconfirmed" in flags(decision) or "free of DLT" in said(decision, "deviation")
        dose = decision["doses"][0]
        outcomes[name] = "flagged" if is_flagged else "cleared" if dose["patients"] > dose["dlts"] else "refused"
    assert [name for name, outcome in outcomes.items() if outcome == "cleared"] == []
    assert (outcomes["subject"], outcomes["import"]) == (("refused",) * 2 if dates else ("flagged",) * 2)
    assert outcomes["cohort"] == "flagged"


def test_an_import_cannot_run_ahead_of_a_patient_s_dates(new_trial, clock):
    clock.set(day(3))
    trial = new_trial("tite_crm")
    before = [trial.record(name, dose_amount=10, dosed_on=day(1), assessed_on=day(2)) for name in NAMES][-1]
    result = expect(trial.upload([row | {"follow_up_days": 28} for row in rows_of("10NNP")]))
    assert all(name in " ".join(result["warnings"]) for name in NAMES)
    assert (result["changes"], result["decision"]) == ([], before)


def test_the_warning_goes_with_proof_with_a_signature_or_with_its_cause(new_trial, clock, new_user):
    new_user()
    for remedy in (
        lambda trial: each(trial, "no_dlt", assessed_on=day(28)),
        lambda trial: each(trial, "pending"),
        lambda trial: trial.sign(),
    ):
        clock.set(day(1))
        trial = new_trial()
        expect(trial.post(1, 10, subjects=listed(dosed_on=day(1))["subjects"]), 201)
        clock.set(day(28))
        assert "window_unconfirmed" in flags(trial.record("1-1", outcome="no_dlt", site="Leeds"))
        remedy(trial)
        assert "window_unconfirmed" not in flags(trial.enrol(20, "P"))


def test_undated_patients_who_have_waited_out_the_window_raise_no_warning(trial, clock):
    clock.set(day(1))
    trial.enrol(10, "PPP")
    clock.set(day(20))
    trial.record("S1", site="Leeds")
    clock.set(day(28))
    for name in ("S1", "S2", "S3"):
        assert "window_unconfirmed" not in flags(trial.record(name, outcome="no_dlt"))


def test_mending_a_pending_patient_s_id_casts_no_doubt_on_others(trial):
    expect(trial.post(1, 10, subjects=listed(outcome="pending")["subjects"]), 201)
    expect(trial.revise(1, 10, **listed(OTHERS, "pending")))
    assert "window_unconfirmed" not in flags(trial.play("1NNN", first=2))
