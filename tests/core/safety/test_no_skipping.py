"""On the way down, an untried dose is at most one level above the highest tried dose below it."""

from itertools import product

import numpy as np
import pytest

from app.core.decision import recommend
from app.core.evidence import Evidence
from app.core.rules import rules_for
from tests.core.support import cohorts, flags, message, protocol


@pytest.mark.parametrize(
    ("outcomes", "level", "is_lowered"),
    [
        ("1NNN 5TTT", 2, True),
        ("1NNN 5TTN", 2, True),
        ("1NNN 2NNN 5TTT", 3, True),
        ("1NNN 3NNN 5TTT", 4, False),
        ("1NNN 4NNN 5TTT", 4, False),
        ("1NNN 3XXX 5TTT", 2, True),
        ("1NNN 5TNN", 5, False),
        ("1NNN 4NNN", 5, False),
        ("1NNN 4TTT 5TNN", 2, True),  # BOIN would stay at 5, and the exclusion leaves 3.
        ("1NNN 4NNN b4TTTTTT 5TTN", 2, True),  # It would go to 4, which is tried, and excluded.
    ],
)
def test_after_a_jump(outcomes, level, is_lowered):
    decision = recommend(protocol(), cohorts(outcomes))
    assert (decision.next_dose, flags(decision).get("no_skipping", False)) == (level, is_lowered)


def test_the_flag_names_the_doses_that_are_ruled_out():
    assert message(recommend(protocol(), "1NNN 5TTT"), "no_skipping").endswith("rules out 30 mg and 40 mg.")


def test_a_pending_patient_has_tried_their_dose():
    assert recommend(protocol("tite_boin", dlt_window_days=28), cohorts("1NNN 3PPP 5TTT")).next_dose == 4


def test_it_needs_the_setting():
    decision = recommend(protocol(safety={"no_skipping": False}), "1NNN 5TTT")
    assert (decision.next_dose, "no_skipping" in flags(decision)) == (4, False)


@pytest.mark.parametrize(
    ("start", "outcomes", "level"),
    [(1, "5TTT", 1), (1, "1XXX 5TTT", 1), (2, "5TTT", 2), (4, "5TTT", 4), (5, "5TTT", 4)],
)
def test_with_no_tried_dose_below_the_limit_is_the_start_dose(start, outcomes, level):
    decision = recommend(protocol(start_dose=start), cohorts(outcomes))
    assert (decision.next_dose, "no_skipping" in flags(decision)) == (level, level < 4)


@pytest.mark.parametrize("start", [1, 3, 6])
def test_a_batch_of_every_ladder_agrees_with_the_rule_in_words(start):
    rows = [(tried, top) for tried in product((0, 3), repeat=5) for top in range(1, 6)]
    patients = np.array([(*tried, 3) for tried, _ in rows])
    dlts, current = np.tile([0, 0, 0, 0, 0, 3], (len(rows), 1)), np.full(len(rows), 6)
    evidence = Evidence(patients, dlts, current, np.array([top for _, top in rows]))
    expected = []
    for tried, level in rows:
        below = [each for each in range(1, level) if tried[each - 1]]
        expected.append(level if tried[level - 1] else below[-1] + 1 if below else min(level, start))
    ruling = rules_for(protocol(doses=6, start_dose=start)).judge(evidence, np.zeros(len(rows), dtype=bool))
    assert ruling.next_dose.tolist() == expected
