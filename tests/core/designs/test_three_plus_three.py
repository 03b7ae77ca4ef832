from math import prod

import pytest

from app.core.decision import recommend
from app.core.decision_table import decision_table
from tests.core.support import cohorts, faults, flags, message, protocol
from tests.simulation.support import run
from tests.support.client import study


@pytest.mark.parametrize(
    ("start", "outcomes", "expected"),
    [
        (1, "1NNN", ("escalate", 2, 3)),
        (1, "1NTN", ("stay", 1, 3)),
        (1, "1NTN 1NNN", ("escalate", 2, 3)),
        (1, "1NNN 2TTN", ("deescalate", 1, 3)),
        (1, "1NNN 2NNN 3NNN", ("stay", 3, 3)),
        (1, "1NNX", ("stay", 1, 1)),
        (1, "1NTN 1NXX", ("stay", 1, 2)),
        (1, "1NNN 2TTP", ("deescalate", 1, 3)),
        (1, "1NNN 2TNP", ("wait", None, None)),
        (3, "3TTN", ("deescalate", 2, 3)),
        (3, "3TTN 2NNN", ("stay", 2, 3)),
    ],
)
def test_the_next_cohort(start, outcomes, expected):
    decision = recommend(protocol("3plus3", 3, start_dose=start), cohorts(outcomes))
    assert (decision.action, decision.next_dose, decision.next_cohort_size) == expected


@pytest.mark.parametrize(
    ("start", "outcomes", "mtd"),
    [
        (1, "1NNN 2TTN 1NTN", 1),
        (1, "1NTN 1NNN 2NTN 2TNN", 1),
        (1, "1NNN 2NNN 3NNN 3NTN", 3),
        (1, "1NNN 2NNN 3TTT 2TTN 1NNN", 1),
        (3, "3TTN 2NNN 2NNN", 2),
        (1, "1TTN", None),
        (2, "2TTN 1NTN 1NTN", None),
    ],
)
def test_it_ends_the_trial_itself(start, outcomes, mtd):
    decision = recommend(protocol("3plus3", 3, start_dose=start), outcomes)
    assert (decision.status, decision.mtd) == ("completed" if mtd else "stopped", mtd)
    assert ("design_complete" if mtd else "early_stop") in flags(decision)


def closed_form(toxicity, start):
    """Level d is selected if the trial climbs to it, tolerates 6 there, and every attempt above it fails."""
    none = [(1 - p) ** 3 for p in toxicity]
    one = [3 * p * (1 - p) ** 2 for p in toxicity]
    passes = [a + b * a for a, b in zip(none, one, strict=True)]
    holds = [a * (a + b) + b * a for a, b in zip(none, one, strict=True)]  # At most 1 DLT in 6.
    rejected = [1.0] * (len(toxicity) + 1)  # On arriving from below: this level and all above end up closed.
    for d in reversed(range(len(toxicity))):
        rejected[d] = 1 - passes[d] + none[d] * (1 - none[d] - one[d]) * rejected[d + 1]
    above = [prod(passes[start - 1 : d]) * holds[d] * rejected[d + 1] for d in range(start - 1, len(toxicity))]
    below = [rejected[start - 1] * prod(1 - h for h in holds[d + 1 : start - 1]) * holds[d] for d in range(start - 1)]
    return below + above


@pytest.mark.parametrize("start", [1, 2, 4])
def test_exact_operating_characteristics_match_the_closed_form(start):
    toxicity = [0.05, 0.15, 0.3, 0.5]
    result = run(study("3plus3", toxicity=toxicity, start_dose=start)).results[0]
    expected = closed_form(toxicity, start)
    assert result.method == "exact"
    assert [*result.selection, result.no_selection] == pytest.approx([*expected, 1 - sum(expected)], abs=1e-12)


def test_its_table_and_its_reason_for_closing_a_dose():
    rows = {
        (row.patients, row.dlts): row.action[0] + "x" * row.exclude for row in decision_table(protocol("3plus3")).rows
    }
    assert [rows[3, y] for y in range(4)] + [rows[6, y] for y in range(3)] == ["e", "s", "dx", "dx", "e", "e", "dx"]
    assert max(rows) == (6, 6)
    assert "3+3 closes 20 mg" in message(recommend(protocol("3plus3"), "1NNN 2TTN"), "dose_excluded")
    assert "cohort_size of 3" in faults(protocol, "3plus3", cohort_size=2)["/design"]
