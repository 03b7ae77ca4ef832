import numpy as np
import pytest

from app.core.backfill import assigned_level, places_by_dose
from app.core.cohorts import Cohort
from app.core.decision import recommend
from app.core.evidence import Evidence
from app.core.rules import rules_for
from tests.core.support import cohorts, expected, flags, message, one_cohort_a_dose, protocol, verdict
from tests.reference import load

REFERENCE = load("options")["bf_boin"]
# The published design pools from the highest conflicting dose that was backfilled. `pool_lower_doses` also heeds the
# toxic doses below that one, and those that had no backfill. Where a case has these patients, it goes to level 1.
POOLED_LOWER = [[7, 10, 3, 0], [11, 9, 6, 10, 3], [7, 12, 11, 3], [4, 3, 9, 6]]


def history_of(case):
    """The current dose comes last. DLTs are spread evenly, so that no part of a dose's patients excludes it."""
    by_dose = {}
    for level, (patients, dlts, filled) in enumerate(
        zip(case["patients"], case["dlts"], case["backfilled"], strict=True), 1
    ):
        in_backfill = round(dlts * filled / max(patients, 1))
        parts = (True, filled, in_backfill), (False, patients - filled, dlts - in_backfill)
        by_dose[level] = [Cohort(dose_level=level, backfill=kind, patients=n, dlts=y) for kind, n, y in parts if n]
    last = by_dose.pop(case["current"])
    return [*(cohort for parts in by_dose.values() for cohort in parts), *last]


def test_decisions_are_the_reference_s():
    for case in REFERENCE["decisions"]:
        design = {"name": "bf_boin", "stay_on_1_of_3": case["stay_1_of_3"]}
        published, by_default = (
            recommend(protocol(design, len(case["patients"]), case["target"], 200, safety=safety), history_of(case))
            for stop in [{"stop_at_patients": case["stop_at"]}]
            for safety in (stop | {"pool_lower_doses": False}, stop)
        )
        assert verdict(published) == expected(case), case
        if case["patients"] in POOLED_LOWER:
            assert (by_default.next_dose, flags(by_default)["toxic_lower_dose"]) == (1, True)
        else:
            assert verdict(by_default) == expected(case), case


def test_open_doses_are_the_reference_s():
    for case in REFERENCE["open_doses"]:
        top = len(case["patients"])
        rules = rules_for(protocol({"name": "bf_boin", "backfill_cap": case["cap"]}, top, case["target"], 200))
        patients, dlts, responses = (np.array([case[name]]) for name in ("patients", "dlts", "responses"))
        pending = np.repeat(np.arange(1, top + 1), case["pending"])[None]
        levels = np.array([case["current"]]), np.array([top])
        places = places_by_dose(rules, Evidence(patients, dlts, *levels, pending, pending * 0.0, responses=responses))
        found = {"open": (np.flatnonzero(places) + 1).tolist(), "assign": int(assigned_level(rules, places)[0]) or None}
        assert found == expected(case), case


def test_selections_are_the_reference_s():
    for case in REFERENCE["selections"]:
        plan = protocol("bf_boin", len(case["patients"]), case["target"], sum(case["patients"]))
        assert recommend(plan, one_cohort_a_dose(case)).mtd == expected(case), case


def open_doses(history, titration=None, **parameters):
    decision = recommend(protocol({"name": "bf_boin", **parameters}, titration=titration), cohorts(history))
    return [(each.dose_level, each.open) for each in decision.backfill]


@pytest.mark.parametrize(
    ("history", "parameters", "places"),
    [
        ("1NNE 2NNN 3PPP", {}, [(2, 9), (1, 9)]),
        ("1NNE 2NNN 3PPP b2PX", {"backfill_at": "lowest"}, [(1, 9), (2, 8)]),
        ("1NNN 2NNE 3PPP", {}, [(2, 9)]),
        ("1NNN 2PPP", {}, []),
        ("1NNN 2PPP", {"backfill_needs_response": False}, [(1, 9)]),
        ("1NNE 2PPP b1PP", {"backfill_cap": 5}, []),
        # No cohort is being assessed.
        ("1NNE 2NNN", {}, []),
        ("1NNE 2NNN 3TPP b2TTT", {}, [(1, 9)]),
        ("1E 2N 3P", {"titration": {}}, []),
    ],
)
def test_which_doses_are_open(history, parameters, places):
    assert open_doses(history, **parameters) == places


def test_pending_backfill_delays_only_the_mtd():
    history = cohorts("1NNE 2NNN b1PPP")
    assert [recommend(protocol(name), history).next_dose for name in ("bf_boin", "boin")] == [3, None]
    full = recommend(protocol("bf_boin", max_sample_size=6), history)
    assert (full.status, full.mtd, full.backfill) == ("waiting", None, ())


def test_a_pending_patient_at_the_current_dose_is_waited_for_whatever_they_are_called():
    assert recommend(protocol("bf_boin"), cohorts("1NNE 2TNN b2P")).action == "wait"


def test_backfill_may_be_reported_before_the_cohort_that_it_ran_beside():
    before, after = (recommend(protocol("bf_boin"), cohorts(each)) for each in ("1NNE b1NP 2NNN", "1NNE 2NNN b1NP"))
    assert (before.next_dose, flags(before)) == (after.next_dose, flags(after)) == (3, {"pending_outcomes": False})


def test_backfill_does_not_count_toward_the_sample_size():
    decision = recommend(protocol("bf_boin", max_sample_size=8), cohorts("1NNE 2NNN b1NNNNNN"))
    assert (decision.next_dose, decision.next_cohort_size, decision.counted, decision.enrolled) == (3, 2, 6, 12)


def test_pending_patients_count_toward_enough_at_a_dose():
    plan = protocol("bf_boin", 2, safety={"stop_at_patients": 9})
    assert [recommend(plan, cohorts(f"1NNE 2TTT b1{marks} 1NNN")).has_ended for marks in ("PP", "PPP")] == [False, True]


def test_known_dlts_are_not_diluted_by_pending_backfill():
    decision = recommend(protocol("bf_boin"), cohorts("1NNE 2NNN 3NNN b2TTTTTPPPP"))
    assert (decision.paused_doses, decision.next_dose) == ((2, 3, 4, 5), 1)


def test_pooling_that_is_bolder_than_the_dose_s_own_counts_is_flagged():
    case = {"current": 4, "patients": [11, 5, 8, 3], "dlts": [2, 2, 1, 1], "backfilled": [8, 2, 5, 0]}
    decision = recommend(protocol("bf_boin", target=0.25), history_of(case))
    assert decision.next_dose == 4
    assert "1 DLT in 3 patients at 40 mg, the table says to de-escalate" in message(decision, "pooling_bolder")
    assert "are pooled: with 4 in 16, BF-BOIN proposes to stay" in decision.explanation


def test_backfill_at_a_closed_dose_or_past_the_cap_is_a_deviation():
    def deviation(history):
        return message(recommend(protocol({"name": "bf_boin", "backfill_cap": 5}), cohorts(history)), "deviation")

    assert "not open to backfill" in deviation("1NNN 2PPP b1P")
    assert "had 2 places" in deviation("1NNE 2PPP b1PPP")


def test_a_dlt_can_raise_the_dose_and_is_then_flagged():
    """The manual's example."""
    plan = protocol("bf_boin", target=0.25)
    fewer, more = (recommend(plan, cohorts(f"1NNN 2NNN 3NNN 4TNN b2{marks} b3TNNNN")) for marks in ("TN", "TT"))
    assert (fewer.next_dose, more.next_dose, "pooling_bolder" in flags(more)) == (3, 4, True)


@pytest.mark.parametrize(("dosed_on", "is_late"), [("2026-03-29", False), ("2026-03-30", True)])
def test_backfill_beside_the_last_cohort_is_not_after_the_end(dosed_on, is_late):
    def cohort(level, names, on, **fields):
        subjects = [{"id": name, "outcome": "no_dlt", "dosed_on": on, "response": True} for name in names]
        return Cohort(dose_level=level, subjects=subjects, **fields)

    history = [cohort(1, "abc", "2026-01-05"), cohort(2, "def", "2026-03-02"), cohort(1, "g", dosed_on, backfill=True)]
    decision = recommend(protocol("bf_boin", max_sample_size=6, dlt_window_days=28), history)
    assert ("deviation" in flags(decision)) == is_late
