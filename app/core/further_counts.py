"""What titration, backfill and response-based designs need to know of a dose, beside its patients and DLTs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.core.arrays import Ints
from app.core.cohorts import Cohort
from app.core.rules import Rules
from app.core.subjects import Subject


class FurtherCounts(NamedTuple):
    """Those that `Evidence` also has are described there."""

    responses: int = 0
    responses_with_dlt: int = 0
    awaiting_response: int = 0
    other_responses: int = 0
    unsplit: int = 0
    """Evaluable patients in counts that do not say who had both a response and a DLT."""
    grade2: int = 0
    ungraded: int = 0
    """Patients free of DLT whose worst grade is not recorded."""
    severe: int = 0
    """Those of `grade2` whose grade is 3 or 4, unless they are not evaluable."""
    backfilled: int = 0
    pending_backfill: int = 0

    def after(self, cohort: Cohort, *, is_below_current: bool) -> "FurtherCounts":
        own, tally = _of_counts(cohort) if cohort.subjects is None else _of_subjects(cohort.subjects), cohort.tally
        if cohort.backfill:
            own = own._replace(backfilled=tally.counting, pending_backfill=tally.pending * is_below_current)
        return FurtherCounts(*(old + new for old, new in zip(self, own, strict=True)))

    def awaited(self, rules: Rules) -> int:
        """Evaluable patients whose response the trial waits for."""
        if not rules.design.uses_responses:
            return 0
        return self.awaiting_response + self.unsplit * rules.needs_joint_counts


def _of_counts(cohort: Cohort) -> FurtherCounts:
    patients, possible = cohort.tally.evaluable, cohort.possible_responses_with_dlt
    return FurtherCounts(
        responses=cohort.responses or 0,
        responses_with_dlt=possible[0],
        awaiting_response=patients * (cohort.responses is None),
        unsplit=patients * (len(possible) > 1),
        grade2=cohort.grade2 or 0,
        ungraded=(patients - cohort.tally.dlts) * (cohort.grade2 is None),
    )


def _of_subjects(subjects: Sequence[Subject]) -> FurtherCounts:
    evaluable = [each for each in subjects if each.outcome in ("dlt", "no_dlt")]
    responses = sum(each.response is True for each in evaluable)
    return FurtherCounts(
        responses=responses,
        responses_with_dlt=sum(each.response is True and each.outcome == "dlt" for each in evaluable),
        awaiting_response=sum(each.response is None for each in evaluable),
        other_responses=sum(each.response is True for each in subjects) - responses,
        grade2=sum((each.worst_grade or 0) >= 2 and each.outcome != "dlt" for each in subjects),
        severe=sum(each.has_severe_grade_without_dlt for each in subjects),
        ungraded=sum(each.worst_grade is None and each.outcome == "no_dlt" for each in subjects),
    )


def as_evidence(rules: Rules, by_dose: Sequence[FurtherCounts]) -> dict[str, Ints]:
    """The fields of a batch of one that these rules read."""
    names = [
        *("responses", "responses_with_dlt", "other_responses") * rules.reads_responses,
        *("grade2",) * rules.reads_grades,
        *("backfilled", "pending_backfill") * (rules.backfill is not None),
    ]
    fields = {name: np.array([[getattr(counts, name) for counts in by_dose]]) for name in names}
    if rules.design.uses_responses and any(awaited := [counts.awaited(rules) for counts in by_dose]):
        fields["awaiting_response"] = np.array([awaited])
    return fields
