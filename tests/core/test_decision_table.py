import pytest

from app.core.decision import recommend
from app.core.decision_table import NoDecisionTable, decision_table
from tests.core.support import faults, protocol
from tests.reference import load

PUBLISHED = {table["id"]: table for table in load("published")["decision_tables"]}


def cells(design, target=0.3, **fields):
    table = decision_table(protocol(design, target=target, max_sample_size=36, **fields))
    return {(row.patients, row.dlts): row for row in table.rows}


def action_between(dlts, escalate_at_most, deescalate_at_least):
    return "escalate" if dlts <= escalate_at_most else "deescalate" if dlts >= deescalate_at_least else "stay"


@pytest.mark.parametrize("table", load("r_packages")["decision_tables"], ids=lambda t: f"{t['design']}-{t['target']}")
def test_matches_the_r_packages(table):
    ours = cells(table["design"], table["target"])
    for index, n in enumerate(table["n"]):
        bounds = table["escalate_at_most"][index], table["deescalate_at_least"][index]
        assert [ours[n, y].action for y in range(n + 1)] == [action_between(y, *bounds) for y in range(n + 1)]
        if "exclude_at_least" in table:
            least = table["exclude_at_least"][index] or n + 1
            assert [ours[n, y].exclude for y in range(n + 1)] == [y >= least for y in range(n + 1)]


@pytest.mark.parametrize(("design", "table"), [("mtpi", "mtpi"), ("mtpi2", "mtpi2"), ("keyboard", "mtpi2")])
def test_matches_the_published_mtpi_tables(design, table):
    ours, rows = cells(design), PUBLISHED[f"{table}_0.30"]["rows"]
    # A printed table shows only the exclusion where there is one.
    assert [[n, y, "DU" if ours[n, y].exclude else ours[n, y].action[0].upper()] for n, y, _ in rows] == rows


def test_matches_the_published_boin_table():
    ours, rows = cells("boin"), PUBLISHED["boin_0.30"]["rows"]
    columns = (rows[key] for key in ("n", "escalate_le", "deescalate_ge", "eliminate_ge"))
    for n, escalate, deescalate, exclude in zip(*columns, strict=True):
        for y in range(n + 1):
            assert (ours[n, y].action, ours[n, y].exclude) == (action_between(y, escalate, deescalate), y >= exclude)


@pytest.mark.parametrize("design", ["mtpi", "mtpi2", "boin", "ccd", "i3plus3"])
def test_a_live_decision_follows_the_table(design):
    for row in decision_table(protocol(design), max_patients=7).rows:
        decision = recommend(protocol(design), "3" + "T" * row.dlts + "N" * (row.patients - row.dlts))
        assert (decision.proposal.action, 3 in decision.excluded_doses) == (row.action, row.exclude)


def test_has_every_count_once_in_order():
    rows = decision_table(protocol(max_sample_size=3)).rows
    assert [(row.patients, row.dlts) for row in rows] == [(n, y) for n in (1, 2, 3) for y in range(n + 1)]


def test_follows_the_safety_settings():
    # Pr(p > 0.3) after 2 DLTs in 3 is 0.9163.
    assert not cells("boin")[3, 2].exclude
    assert cells("boin", safety={"exclusion_threshold": 0.9})[3, 2].exclude


@pytest.mark.parametrize("design", ["crm", "int_crm"])
def test_a_design_that_uses_every_dose_has_none(design):
    with pytest.raises(NoDecisionTable, match="pathways"):
        decision_table(protocol(design))


def test_a_large_table_comes_in_parts():
    large = protocol(max_sample_size=1000)
    assert "501500 rows" in faults(decision_table, large)["/max_patients"]
    assert len(decision_table(large, min_patients=1000).rows) == 1001


@pytest.mark.parametrize(
    ("lowest", "highest", "pointers"),
    [
        (5, 4, {"/min_patients"}),
        (0, 4, {"/min_patients"}),
        (1, 0, {"/max_patients"}),
        (-3, 10**12, {"/min_patients", "/max_patients"}),
        (40_000, 40_000, {"/min_patients", "/max_patients"}),
    ],
)
def test_refuses_a_bad_range(lowest, highest, pointers):
    assert set(faults(decision_table, protocol(), lowest, highest)) == pointers
