"""Every printed cell, read as a reader would, against the decision of a trial with those counts."""

import re

import pytest

from app.core.amendment import Amendment
from app.core.cohorts import Cohort
from app.core.decision import decide, recommend
from app.core.position import Position
from app.core.subjects import Subject
from app.reports.protocol_text import ProtocolText
from tests.core.support import cohorts, protocol

WINDOW = 28
MOVES = {"escalate": "Escalate", "stay": "Stay", "deescalate": "De-escalate", "wait": "Wait"}
LOWEST = "At the lowest dose: stop"
OWN_ROWS = [
    {"patients": n, "dlts": y, "action": action, "exclude": y > 2}
    for n, actions in ((3, "esdd"), (6, "eesdddd"))
    for y, action in enumerate({"e": "escalate", "s": "stay", "d": "deescalate"}[letter] for letter in actions)
]
SETTINGS = {
    "boin": {},
    "exceptions": {
        "design": {"name": "boin", "stay_on_1_of_3": True},
        "target": 0.25,
    },
    "2 of 6": {"design": {"name": "boin", "deescalate_on_2_of_6": True}},
    "coherence": {"safety": {"coherence": True}},
    "coherence by dose": {"design": {"name": "boin"}, "safety": {"coherence_scope": "dose", "coherence": True}},
    "six to escalate": {"safety": {"min_patients_to_escalate": 6}},
    "none to escalate": {"design": "mtpi2", "safety": {"min_patients_to_escalate": 0, "exclusion_threshold": 0.8}},
    "lowest dose": {"safety": {"lowest_dose_threshold": 0.8, "stop_at_patients": 9}},
    "3+3": {"design": "3plus3"},
    "own table": {"design": {"name": "table", "rows": OWN_ROWS, "end_at_last_row": True}},
    "bf-boin": {"design": {"name": "bf_boin", "backfill_cap": 3}},
    "a leap below the start": {"doses": [{"amount": n, "unit": "mg"} for n in (1, 2, 50, 60)], "start_dose": 3}
    | {"safety": {"max_dose_ratio": 2}},
}


def printed(tables):
    """The headings that hold, by patients and DLTs."""
    found = {}
    for table in tables:
        for heading, *cells in table.rows if table.header[0] == "Evaluable patients" else ():
            for size, cell in zip(map(int, table.header[1:]), cells, strict=True):
                for more, first, last in re.findall(r"(≥?)(\d+)(?:–(\d+))?", cell.text):
                    for dlts in range(int(first), (size if more else int(last or first)) + 1):
                        found.setdefault((size, dlts), []).append(heading.text)
    return found


def cohort(level, patients, dlts):
    return Cohort(dose_level=level, patients=patients, dlts=dlts)


def in_a_word(decision, level):
    if level in decision.excluded_doses:
        return "Exclude"
    if decision.status == "stopped":
        return "Stop the trial"
    ends = {"max_sample_size", "enough_at_dose", "design_complete"} & {flag.code for flag in decision.safety_flags}
    return "End enrolment" if ends else MOVES[decision.action]


@pytest.mark.parametrize("name", SETTINGS)
def test_each_cell_is_the_live_decision(name):
    plan = protocol(**{"max_sample_size": 14} | SETTINGS[name])
    cells, before = printed(ProtocolText.of(plan).grids), [cohort(3, 1, 0)] * (plan.start_dose == 3)
    most = {"3+3": 6, "own table": 6, "bf-boin": 17}.get(name, 14)
    assert set(cells) == {(n, y) for n in range(1, most + 1) for y in range(n + 1)}
    for (n, y), headings in cells.items():
        (action,) = set(headings) - {LOWEST}
        if (before or name == "bf-boin") and n >= 13:
            continue  # Other patients have then filled the trial, or some of these were backfill.
        if action == "Escalate*":
            assert in_a_word(recommend(plan, [cohort(2, n - 1, y - 1), cohort(2, 1, 1)]), 2) == "Stay"
            assert in_a_word(recommend(plan, [cohort(2, n - 1, y), cohort(2, 1, 0)]), 2) == "Escalate"
        else:
            assert in_a_word(recommend(plan, [*before, cohort(2, n, y)]), 2) == action, (n, y)
        if name == "lowest dose":
            assert (recommend(plan, [cohort(1, n, y)]).status == "stopped") == (LOWEST in headings), (n, y)


def test_boin_s_published_boundaries_are_printed():
    # Liu and Yuan's table for a target of 0.3, from 3 to 12 patients.
    cells = printed(ProtocolText.of(protocol()).grids)

    def edge(pick, *actions):
        return [pick(y for y in range(n + 1) if cells[n, y][0] in actions) for n in range(3, 13)]

    assert edge(max, "Escalate") == [0, 0, 1, 1, 1, 1, 2, 2, 2, 2]
    assert edge(min, "De-escalate", "Exclude") == [2, 2, 2, 3, 3, 3, 4, 4, 4, 5]
    assert edge(min, "Exclude") == [3, 3, 4, 4, 5, 5, 5, 6, 6, 7]
    assert cells[2, 0] == ["Stay"]  # BOIN alone would escalate.


def test_coherence_overrules_a_first_cohort_outright():
    plan = protocol(
        {"name": "table", "rows": [row | {"action": "escalate"} if row["dlts"] == 1 else row for row in OWN_ROWS]},
        max_sample_size=6,
        safety={"coherence": True},
    )
    assert printed(ProtocolText.of(plan).grids)[3, 1] == ["Stay"]
    assert recommend(plan, "2NTN").action == "stay"


def test_3_plus_3_goes_past_six_if_a_rule_keeps_it_at_a_dose():
    plan = protocol("3plus3", max_sample_size=12, safety={"min_patients_to_escalate": 9})
    assert recommend(plan, "1NNN 1NNN").next_dose == 1
    assert printed(ProtocolText.of(plan).grids)[9, 0] == ["Escalate"]


@pytest.mark.parametrize("design", ["boin", "3plus3"])
@pytest.mark.parametrize("highest_open", [1, 2])
def test_with_one_or_two_open_doses_each_has_its_own_table(design, highest_open):
    plan = protocol(design, max_sample_size=9)
    text = ProtocolText.of(plan, plan.dose(highest_open + 1))
    start = Amendment(protocol=plan, close_dose=highest_open + 1).applied_to(Position.start(plan))
    for level in range(1, highest_open + 1):
        cells = printed(grid for grid in text.grids if str(plan.dose(level)) in grid.caption)
        assert len(cells) >= 27
        for (n, y), headings in cells.items():
            assert [in_a_word(decide(start.after(cohort(level, n, y))), level)] == headings, (level, n, y)


def test_titration_has_a_table_of_its_own_and_then_hands_over():
    plan = protocol(titration={}, max_sample_size=15, safety={"min_patients_to_escalate": 0})
    opening, *grids = ProtocolText.of(plan).grids
    assert [[cell.text for cell in row] for row in opening.rows] == [
        ["0 of 1", "Treat 1 patient at 20 mg"],
        ["1 of 1", "Treat 2 more patients at 10 mg"],
        ["1 to 2 of 3", "Treat 3 more patients at 10 mg"],
        ["3 of 3", "Stop the trial, with no MTD"],
    ]
    live = [recommend(plan, outcomes) for outcomes in ("1N", "1T", "1T 1NN", "1T 1TN", "1T 1TT")]
    assert [(each.next_dose, each.next_cohort_size) for each in live] == [(2, 1), (1, 2), (1, 3), (1, 3), (None, None)]
    assert all(grid.caption.startswith("After titration") for grid in grids)
    for (n, y), headings in printed(grids).items():
        if n < 12:
            assert [in_a_word(recommend(plan, [cohort(1, 3, 0), cohort(2, n, y)]), 2)] == headings, (n, y)


def with_pending(treated, dlts, pending, windows):
    outcomes = ["dlt"] * dlts + ["no_dlt"] * (treated - dlts - pending) + ["pending"] * pending
    days = min(max(windows / pending, 0), 0.999) * WINDOW
    subjects = [
        Subject(id=f"S{index}", outcome=outcome, follow_up_days=days if outcome == "pending" else None)
        for index, outcome in enumerate(outcomes)
    ]
    return Cohort(dose_level=2, subjects=subjects)


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"safety": {"min_patients_to_escalate": 0, "pause_on_known_dlts": False}},
        {"design": {"name": "tite_boin", "stay_on_1_of_3": True}, "target": 0.25, "safety": {"stop_at_patients": 6}},
    ],
)
def test_each_cell_with_pending_patients_is_the_live_decision(fields):
    plan = protocol(**{"design": "tite_boin", "max_sample_size": 10, "dlt_window_days": WINDOW} | fields)
    words = {"E": "Escalate", "S": "Stay", "D": "De-escalate", "P": "De-escalate", "W": "Wait", "X": "Exclude"}
    words, seen = words | {"End": "End enrolment"}, set()
    for treated, dlts, *cells in (row for table in ProtocolText.of(plan).pending for row in table.rows):
        n, least = int(treated.text), int(dlts.text.lstrip("≥"))
        for y in range(least, n if "≥" in dlts.text else least + 1):
            for pending, cell in enumerate(cells[: n - y], start=1):
                early, late = (cell.text.split("/") * 2)[:2]
                points = (float(cell.note) - 0.006, float(cell.note) + 0.006) if cell.note else (0, pending)
                for letter, windows in zip((early, late), points, strict=True):
                    decision = recommend(plan, [with_pending(n, y, pending, windows)])
                    assert in_a_word(decision, 2) == words[letter], (n, y, pending, windows)
                    assert letter != "P" or 2 in decision.paused_doses
                seen.add((n, y, pending))
    assert len(seen) == sum(n * (n + 1) // 2 for n in range(1, 11))


@pytest.mark.parametrize("design", ["crm", "boin12"])
def test_the_limits_of_a_design_with_no_table_hold(design):
    plan = protocol(design, max_sample_size=12, safety={"lowest_dose_threshold": 0.9, "exclusion_threshold": 0.92})
    cells = printed(ProtocolText.of(plan).grids)
    assert "No escalation" in cells[2, 0]
    for n, y in [(size, dlts) for size in range(1, 10) for dlts in range(size + 1)]:
        headings = cells.get((n, y), [])
        counts = {"patients": n, "dlts": y, "responses": n} if design == "boin12" else {"patients": n, "dlts": y}
        decision, lowest = (recommend(plan, [Cohort(dose_level=level, **counts)]) for level in (2, 1))
        assert (2 in decision.excluded_doses) == ("Exclude" in headings), (n, y)
        assert decision.action != "escalate" or "No escalation" not in headings, (n, y)
        assert decision.action == "deescalate" or "De-escalate" not in headings, (n, y)
        assert lowest.status == "stopped" or LOWEST not in headings, (n, y)


def test_a_stop_on_one_dlt_is_there_to_see():
    plan = protocol({"name": "blrm", "reference_dose": {"amount": 50, "unit": "mg"}})
    assert recommend(plan, cohorts("1NTN")).status == "stopped"
    assert [cell.text for cell in ProtocolText.of(plan).grids[0].rows[-1]] == [
        "1 to 3 of 3",
        "Stop the trial, with no MTD",
    ]


def test_the_table_of_the_largest_trial_is_bounded_and_says_so():
    text = ProtocolText.of(protocol(doses=30, max_sample_size=1000))
    assert [int(size) for grid in text.grids for size in grid.header[1:]] == list(range(1, 145))
    assert "up to 144 patients" in text.about_the_table[-1]
