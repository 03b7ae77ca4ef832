import pytest

from app.core.decision import recommend
from app.core.decision_table import decision_table
from tests.core.support import cohorts, faults, flags, message, protocol
from tests.reference import load
from tests.simulation.support import figures, run
from tests.support.client import study

ACTIONS = {"E": "escalate", "S": "stay", "D": "deescalate", "U": "deescalate"}


def table(*lines, **fields):
    """Each line has a letter for 0, 1, 2 ... DLTs. U is to de-escalate and exclude; ? is a hole."""
    cells = ((len(line) - 1, dlts, letter) for line in lines for dlts, letter in enumerate(line) if letter != "?")
    rows = [{"patients": n, "dlts": y, "action": ACTIONS[letter], "exclude": letter == "U"} for n, y, letter in cells]
    return {"name": "table", "rows": rows, **fields}


SHORT = table("ESUU", "EESDUUU", end_at_last_row=True)


def test_tpi_s_table_is_the_published_one():
    published = next(each for each in load("published")["decision_tables"] if each["id"] == "tpi_0.30")["rows"]
    ours = {
        (r.patients, r.dlts): "DU" if r.exclude else r.action[0].upper() for r in decision_table(protocol("tpi")).rows
    }
    assert [[n, y, ours[n, y]] for n, y, _ in published] == published
    assert ours[1, 1] == "D"  # Exclusion needs two patients.


def test_another_design_s_printed_table_behaves_as_that_design():
    rows = [row.model_dump() for row in decision_table(protocol("mtpi")).rows if row.patients % 3 == 0]
    own, printed = run(study("mtpi", {"name": "table", "rows": rows})).results
    assert figures(printed) == pytest.approx(figures(own), abs=1e-12)


def test_the_table_s_own_exclusion_holds():
    assert "the protocol's table closes 20 mg" in message(recommend(protocol(SHORT), "1NNN 2TTN"), "dose_excluded")


@pytest.mark.parametrize(
    ("outcomes", "level", "size"), [("1NNN 2NNX", 2, 1), ("1NNN 2NNNN", 2, 2), ("1NNN 2TTX", 1, 3)]
)
def test_a_count_that_is_not_printed_never_escalates(outcomes, level, size):
    decision = recommend(protocol(SHORT), cohorts(outcomes))
    assert (decision.next_dose, decision.next_cohort_size) == (level, size)
    assert "no row for" in decision.explanation


def test_a_short_table_ends_the_trial_at_its_last_row():
    decision = recommend(protocol(SHORT), "1NNN 2NTN 2NTN")
    assert (decision.status, decision.mtd, flags(decision)) == ("completed", 2, {"design_complete": False})
    assert recommend(protocol(SHORT), "1NNN 2NTN 2NNN").next_dose == 3


@pytest.mark.parametrize(
    ("design", "cause"),
    [
        (table("ES?U", "EESDUUU"), "no row for 2 DLTs in 3"),
        (table("EESDUUU"), "no rows for 3 patients"),
        (table("ESDU"), "set end_at_last_row"),
        (table(), "hole"),
        (table("ESDU", "ESEDUUU"), "2 of 6 is bolder"),
        (table("ESUD", "EESDUUU"), "3 of 3 is bolder"),
        (table("EEEE", "EESDUUU"), "all 3 of 3"),
        (table("ESDU", "ESDU", "EESDUUU"), "twice"),
    ],
)
def test_a_table_with_holes_or_out_of_order_is_refused(design, cause):
    assert cause in " ".join(faults(protocol, design, max_sample_size=6).values())


def test_past_the_last_row_it_is_read_at_the_same_rate():
    assert recommend(protocol(SHORT), "1NTN 1NNNN").next_dose == 2
    assert recommend(protocol(SHORT), "1NTNNNNTNNTNNTN").excluded_doses == ()


def test_an_mtd_that_the_table_would_leave_is_pointed_out():
    assert "would de-escalate from it" in recommend(protocol(SHORT), "1NTN 1TTN").explanation
