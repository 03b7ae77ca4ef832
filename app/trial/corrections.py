"""What kind of change a new version of a cohort is."""

from typing import Literal

from app.core.cohorts import Cohort

Change = Literal["resolution", "addition", "correction"]
"""Pending subjects moved on; subjects were added; or something final was altered, which needs a reason."""


def kind_of_change(old: Cohort, new: Cohort) -> Change:
    if (old.dose_level, old.backfill) != (new.dose_level, new.backfill) or not (old.subjects and new.subjects):
        return "correction"
    now = {subject.id: subject for subject in new.subjects}
    for before in old.subjects:
        after = now.get(before.id)
        if after is None or before.outcome not in ("pending", after.outcome):
            return "correction"
        if after.outcome == "pending" and (after.follow_up_days or 0) < (before.follow_up_days or 0):
            return "correction"
    return "addition" if len(new.subjects) > len(old.subjects) else "resolution"
