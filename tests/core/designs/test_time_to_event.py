import numpy as np
import pytest

from app.core.cohorts import Cohort
from app.core.decision import recommend
from app.core.decision_table import decision_table
from tests.core.support import cohorts, faults, flags, protocol
from tests.reference import load

PUBLISHED = {each["id"]: each for kind in ("trials", "decision_tables") for each in load("published")[kind]}
# As the designs were published, with no rule that waits for completed patients.
UNRESTRICTED = {"min_patients_to_escalate": 0}


def cohort(level, dlts=0, free=0, days=(), tag=""):
    outcomes = [("dlt", None)] * dlts + [("no_dlt", None)] * free + [("pending", each) for each in days]
    subjects = [{"id": f"{tag}{level}-{i}", "outcome": o, "follow_up_days": d} for i, (o, d) in enumerate(outcomes)]
    return Cohort(dose_level=level, subjects=subjects)


@pytest.mark.parametrize("case", load("r_packages")["tite_crm"])
def test_tite_crm_matches_dfcrm(case):
    design = {"name": "tite_crm", "model": case["model"], "skeleton": case["skeleton"]}
    window, patients = case["window_days"], zip(case["dose_level"], case["dlt"], case["follow_up_days"], strict=True)
    history = [
        cohort(level, dlt, int(not dlt and days >= window), [days] * (not dlt and days < window), tag=f"{index}/")
        for index, (level, dlt, days) in enumerate(patients)
    ]
    decision = recommend(protocol(design, len(case["skeleton"]), case["target"], 100, dlt_window_days=window), history)
    assert [dose.estimate for dose in decision.doses] == pytest.approx(case["toxicity"], abs=1e-6)
    assert decision.proposal.dose_level == case["dose"]


def test_cheung_s_example():
    example = PUBLISHED["cheung2011_tite_p124"]
    skeleton, history = example["settings"]["skeleton"], [cohort(3, days=example["followup_days"])]
    fields = {
        "design": {"name": "tite_crm", "skeleton": skeleton},
        "target": 0.25,
        "dlt_window_days": 126,
        "start_dose": 3,
    }
    decision = recommend(protocol(**fields, safety=UNRESTRICTED), history)
    assert np.log(np.log(decision.doses[0].estimate) / np.log(skeleton[0])) == pytest.approx(
        example["published"]["b_hat"], abs=0.005
    )
    assert decision.next_dose == example["published"]["next_dose"]
    cautious = recommend(protocol(**fields), history)
    assert (cautious.next_dose, flags(cautious)["too_few_patients"]) == (3, True)


@pytest.mark.parametrize("name", ["tite_boin_0.20", "tite_boin_0.30"])
def test_tite_boin_s_tables(name):
    table = decision_table(
        protocol("tite_boin", target=PUBLISHED[name]["settings"]["target"], dlt_window_days=28), 3, 15
    )
    ours = {(r.patients, r.dlts, getattr(r, "pending", 0)): r for r in (*table.rows, *table.pending_rows)}
    codes = {"escalate": "E", "stay": "S", "deescalate": "D", "wait": "SUS", None: ""}
    for patients, dlts, pending, decision, bound in PUBLISHED[name]["rows"]:
        row = ours[patients, dlts, pending]
        assert ("DE" if row.exclude else codes[getattr(row, "action_beyond", None)] + codes[row.action]) == decision
        assert getattr(row, "follow_up_threshold", None) == pytest.approx(bound, abs=0.0051)


def test_tite_boin_s_worked_example():
    state = PUBLISHED["tite_boin_yuan2018"]["state"]
    plan = protocol("tite_boin", target=0.2, dlt_window_days=90)
    decision = recommend(plan, [cohort(1, state["dlt"], 4, state["pending_followup_days"])])
    assert (decision.action, "2.33 DLT windows" in decision.explanation) == ("escalate", True)
    assert recommend(plan, [cohort(1, 1, 4, [75, 60, 45, 12])]).action == "stay"  # 2.13, under the boundary of 2.15.


@pytest.mark.parametrize(
    ("history", "action"),
    [("1NNN 2NPP", "wait"), ("1NNN 2TTP", "deescalate"), ("1TTP", "stop"), ("1NNN 2NNN 3NNN 4NNP", "wait")],
)
def test_tite_boin_waits_excludes_and_declares_no_mtd_while_anyone_is_pending(history, action):
    assert recommend(protocol("tite_boin", 5, 0.2, 12, dlt_window_days=28), cohorts(history)).action == action


@pytest.mark.parametrize("base", ["crm", "boin"])
def test_with_nobody_pending_they_equal_their_waiting_designs(base):
    random, plans = np.random.default_rng(0), [protocol(name, dlt_window_days=28) for name in (base, f"tite_{base}")]
    for _ in range(8):
        history = []
        while (decisions := [recommend(plan, history).model_dump(exclude={"design", "explanation"}) for plan in plans])[
            0
        ]["next_dose"]:
            assert decisions[0] == decisions[1]
            level = decisions[0]["next_dose"]
            history.append(Cohort(dose_level=level, patients=3, dlts=int(random.binomial(3, 0.1 * level))))
        assert decisions[0] == decisions[1]


@pytest.mark.parametrize("design", ["tite_crm", "tite_boin"])
def test_a_missing_window_or_follow_up_is_refused(design):
    assert "needs dlt_window_days" in faults(protocol, design)["/dlt_window_days"]
    refusal = faults(recommend, protocol(design, dlt_window_days=28), [cohort(1, free=2, days=[None])])
    assert "needs follow_up_days" in refusal["/0/subjects/2/follow_up_days"]
