"""Every way in which a cohort can stand part-filled, for every design."""

from itertools import combinations_with_replacement

import pytest

from app.core.conformance import example_protocol
from app.core.open_cohort import Vacancy
from app.core.position import Position
from app.core.registry import registry
from tests.core.support import cohorts

PARTS = ["".join(marks) for size in (1, 2) for marks in combinations_with_replacement("TNP", size)]


@pytest.mark.parametrize("design", list(registry()), ids=lambda design: design.name)
def test_part_of_a_cohort_never_escalates_and_a_dlt_in_it_never_raises_the_dose(design):
    for earlier, level in (("", 1), ("1NNN", 2), ("1NNN 2TNN", 2)):
        before = Position.of(example_protocol(design), cohorts(earlier))
        positions = {
            part: before.after(*cohorts(f"{level}{part}"), Vacancy(3 - len(part), is_planned=True)) for part in PARTS
        }
        for part, position in positions.items():
            assert (position.next_dose or 0) <= level, (earlier, part)
            if "T" not in part:
                assert (position.next_dose, position.next_cohort_size) == (level, 3 - len(part)), (earlier, part)
            worse = positions["".join(sorted(part.replace("N", "T", 1), key="TNP".index))]
            assert position.status == "waiting" or (worse.next_dose or 0) <= (position.next_dose or 0), (earlier, part)
