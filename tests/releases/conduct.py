"""The trials of a set that are messy: single patients, the committee, a failing source and a restore."""

from tests.support.client import Client, counts, expect, ladder, rows_of
from tests.support.patients import Trial, day
from tests.support.redcap import TOKEN
from tests.support.servers import wait_until


def restored_trials(doseward, key):
    """One is left held. Call it first, as a restore holds every trial."""
    with doseward.serving("--no-worker") as server, Client(server.url, key) as api:
        for trial in ("held", "released"):
            api.register("boin", trial)
            api.play("1NNN", trial)
    doseward("restore", "--in-place", "--yes", "--keep-all", "--by", "Operator", "--reason", "The disk failed")


def release_one(api):
    trial = Trial(api, "released")
    trial.play("2NNN", first=2)
    trial.sign(meaning="release", dose_amount=20, reason="Checked against the case report forms")


def trial_of_single_patients(api):
    trial = Trial(api, "singly")
    api.register("boin", trial.id, dlt_window_days=28, safety={"sentinel_days": 2}, signatures_required=2)
    trial.enrol(10, "P", dosed_on=day(1), site="Leeds")
    trial.enrol(10, "PP", dosed_on=day(4))
    trial.record("S2", outcome="not_evaluable", assessed_on=day(12), not_evaluable_reason="Withdrew consent")
    expect(trial.follow_up(day(32)))
    expect(trial.close(1))
    trial.sign(meaning="override", dose_amount=10, cohort_size=2, reason="Only two were evaluable")
    trial.sign(meaning="concur", username="cy")
    trial.sign(meaning="hold", reason="A death in another trial")
    trial.sign(meaning="resume", reason="It was unrelated")
    trial.amend(doses=ladder(5, 10, 20, 40, 80, 160))
    by_level = counts(2, 2, 3, 1)
    expect(api.post(f"{trial.path}/cohorts", json=by_level, headers={"Idempotency-Key": "cohort 2"}), 201)
    expect(api.revise(by_level | {"dose_amount": 10}, trial=trial.id))
    trial.record(
        "S9", dose_amount=10, dosed_on=day(70), outcome="dlt", assessed_on=day(75), dlt={"term": "Rash", "grade": 3}
    )
    trial.amend(max_sample_size=24)
    expect(api.delete(f"{trial.path}/amendments/2", params={"reason": "Not yet approved"}))


def trial_whose_source_failed(api, redcap):
    """And has recovered."""
    trial = Trial(api, "recovered")
    api.register("boin", trial.id)
    redcap.hold(rows_of("10NNN"))
    redcap.misbehave = lambda: (500, "Down for maintenance")
    expect(api.put(f"{trial.path}/redcap", json={"url": redcap.url, "token": TOKEN}))
    wait_until(lambda: trial.read("redcap")["status"] == "failed", what="the pull")
    redcap.misbehave = None
    expect(api.post(f"{trial.path}/redcap/pulls"))
    assert api.delete(f"{trial.path}/redcap").is_success
