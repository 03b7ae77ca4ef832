from itertools import groupby

import pytest

from app.core.cohorts import Cohort
from app.core.decision import recommend
from tests.core.support import flags, protocol
from tests.reference import load

TRIALS = {trial["id"]: trial for trial in load("published")["trials"]}


def replay(trial, plan):
    cohorts = [Cohort(dose_level=c["dose"], patients=c["n"], dlts=c["dlt"]) for c in trial["cohorts"]]
    return [recommend(plan, cohorts[: count + 1]) for count in range(len(cohorts))]


def test_levy_2006():
    trial = TRIALS["levy2006"]
    settings, published = trial["settings"], trial["published"]
    design = {"name": "crm", "model": "logistic", "prior": "exponential", "skeleton": settings["skeleton"]}
    decisions = replay(trial, protocol(design, target=settings["target"], max_sample_size=18))
    for decision, estimates in zip(decisions, published["p_dlt_after_each_cohort"], strict=True):
        assert [dose.estimate for dose in decision.doses] == pytest.approx(estimates, abs=0.008)
    assert decisions[0].proposal.dose_level == published["model_dose_after_cohort_1"]
    assert "deviation" in flags(decisions[1])
    assert [d.proposal.dose_level for d in decisions[1:-1]] == [cohort["dose"] for cohort in trial["cohorts"][2:]]
    # The trial escalated after 1 DLT in 3, which is just above its target of 0.33.
    assert (decisions[1].next_dose, flags(decisions[1])["coherence"]) == (3, True)
    assert decisions[-1].mtd == published["mtd"]
    assert decisions[-1].doses[3].interval == pytest.approx(published["interval95_at_mtd"], abs=0.008)


def test_neuenschwander_2008_where_the_crm_escalates_after_two_dlts_in_two():
    trial = TRIALS["neuenschwander2008"]
    crm = trial["settings"]["crm"]
    design = {"name": "crm", "skeleton": crm["skeleton"], "sigma": crm["prior_sd"], "estimate": "posterior_mean"}
    decision = replay(trial, protocol(design, doses=10, target=trial["settings"]["target"]))[-1]
    assert decision.proposal.dose_level == trial["published"]["crm_next_dose"]
    # The trial went from level 4 straight to 7, so the way down leads to 5.
    assert (decision.action, decision.next_dose, decision.excluded_doses) == ("deescalate", 5, (7, 8, 9, 10))
    assert flags(decision)["dose_excluded"]


def test_the_boin_worked_example():
    trial = TRIALS["boin_yan2020"]
    decisions = replay(trial, protocol(max_sample_size=33))
    assert [decision.next_dose for decision in decisions] == trial["published"]["next_dose_after_each_cohort"]


def test_the_boin_mtd_example():
    trial = TRIALS["boin_mtd_yan2020"]
    totals = enumerate(zip(trial["totals"]["n"], trial["totals"]["dlt"], strict=True), start=1)
    cohorts = [Cohort(dose_level=level, patients=n, dlts=y) for level, (n, y) in totals if n]
    assert recommend(protocol(), cohorts).mtd == trial["published"]["mtd"]


def test_the_backfill_example():
    trial, cohorts = TRIALS["bf_boin_zhao2024"], []
    for (level, backfill), group in groupby(trial["patients"], key=lambda p: (p["dose"], p["backfill"])):
        dlts = [patient["dlt"] for patient in group]
        cohorts.append(Cohort(dose_level=level, backfill=backfill, patients=len(dlts), dlts=sum(dlts)))
    decision = recommend(protocol(target=trial["settings"]["target"], max_sample_size=29), cohorts)
    assert (decision.status, decision.current_dose, decision.mtd) == ("completed", 3, trial["published"]["mtd"])
