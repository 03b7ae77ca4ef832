"""Published trials, replayed through HTTP."""

import pytest

from tests.reference import load
from tests.support.client import counts, flags, ladder

TRIALS = {trial["id"]: trial for trial in load("published")["trials"]}


def replay(api, trial):
    return [api.report(counts(number, c["dose"], c["n"], c["dlt"])) for number, c in enumerate(trial["cohorts"], 1)]


def test_levy_2006(api):
    trial = TRIALS["levy2006"]
    settings, published = trial["settings"], trial["published"]
    design = {"name": "crm", "model": "logistic", "prior": "exponential", "skeleton": settings["skeleton"]}
    doses = ladder(*settings["doses_mg_m2_day"], unit="mg/m2/day")
    api.register(design, doses=doses, target=settings["target"], max_sample_size=18)
    decisions = replay(api, trial)
    for decision, estimates in zip(decisions, published["p_dlt_after_each_cohort"], strict=True):
        # The table is printed to two places.
        assert [dose["estimate"] for dose in decision["doses"]] == pytest.approx(estimates, abs=0.008)
    assert decisions[0]["proposal"]["dose_level"] == published["model_dose_after_cohort_1"]
    assert decisions[0]["next_dose"] == 2
    assert "deviation" in flags(decisions[1])  # The investigators skipped to level 3.
    assert (decisions[-1]["status"], decisions[-1]["mtd"]) == ("completed", published["mtd"])
    assert decisions[-1]["doses"][3]["interval"] == pytest.approx(published["interval95_at_mtd"], abs=0.01)


def test_neuenschwander_2008(api):
    trial = TRIALS["neuenschwander2008"]
    crm = trial["settings"]["crm"]
    design = {"name": "crm", "skeleton": crm["skeleton"], "sigma": crm["prior_sd"], "estimate": "posterior_mean"}
    api.register(design, doses=ladder(*trial["settings"]["doses"][: len(crm["skeleton"])]))
    last = replay(api, trial)[-1]
    # After 2 DLTs in 2 at 25 mg the CRM asks for 40 mg. The safety rules refuse, and 15 mg is next above the tried 10.
    assert last["proposal"]["dose_level"] == trial["published"]["crm_next_dose"]
    assert (last["action"], last["next_dose"], last["excluded_doses"]) == ("deescalate", 5, [7, 8, 9, 10])
    assert flags(last)["dose_excluded"]["overrode"]


def test_boin_worked_example(api):
    trial = TRIALS["boin_yan2020"]
    api.register("boin", max_sample_size=33)
    assert [decision["next_dose"] for decision in replay(api, trial)] == trial["published"][
        "next_dose_after_each_cohort"
    ]
