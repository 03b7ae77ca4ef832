"""The largest tables and trees: lean where they are permitted, and refused with a remedy where they are not."""

import tracemalloc

import pytest

from app.core.cohorts import Cohort
from app.core.decision_table import decision_table
from app.core.deviations import Plan
from app.core.faults import InvalidInput
from app.core.pathways import pathways, refuse_slow_pathways
from app.core.position import Position
from app.core.protocol import make_protocol
from tests.support.client import ladder, protocol


def large(design, **fields):
    return make_protocol(**protocol(design, max_sample_size=1000, dlt_window_days=28, **fields))


def detail_of(call, *arguments):
    with pytest.raises(InvalidInput) as caught:
        call(*arguments)
    return caught.value.faults[0].detail


def test_a_table_of_pending_patients_takes_little_more_memory_than_its_rows():
    chosen = large("tite_boin")
    tracemalloc.start()
    try:
        table = decision_table(chosen, 120, 120)
        kept, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 2 * kept
    # Yuan and others' boundary for escalation, solved for the follow-up, with BOIN's published 0.2365.
    row = next(row for row in table.pending_rows if (row.dlts, row.pending) == (24, 50))
    risk = 24.15 / 71
    assert row.follow_up_threshold == pytest.approx(50 - (1 - risk) / risk * (120 * 0.2365 - 24), abs=0.01)


def test_a_table_that_is_too_long_says_how_far_it_can_go():
    # From 1 to n there are C(n + 3, 3) - 1 rows: 47,904 for 64, and 50,115 for 65.
    assert "can go up to 64." in detail_of(decision_table, large("tite_boin"))
    assert "lower min_patients" in detail_of(decision_table, large("tite_boin"), 315, 315)


def test_a_tree_that_is_too_large_says_how_deep_it_can_go():
    assert "at most 5." in detail_of(pathways, Position.start(large("boin")), 6)
    assert "Even one cohort of 50" in detail_of(pathways, Position.start(large("boin12", cohort_size=50)), 1)


def test_a_slow_design_has_a_smaller_tree_only_in_a_very_large_trial():
    chosen = large("ewoc", doses=ladder(*range(1, 31)))
    early = Position.start(chosen)
    refuse_slow_pathways(early, 5, Plan.at(early))
    late = Position.of(chosen, [Cohort(dose_level=level, patients=30, dlts=0) for level in range(1, 31)])
    refuse_slow_pathways(late, 4, Plan.at(late))
    assert "at most 4." in detail_of(refuse_slow_pathways, late, 5, Plan.at(late))
