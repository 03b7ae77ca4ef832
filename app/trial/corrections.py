"""What kind of change a new version of a cohort is."""

from typing import Literal, NamedTuple

from app.core.cohorts import Cohort, Outcome, Subject

Change = Literal["resolution", "addition", "correction"]
"""Pending subjects moved on; subjects were added; or something final was altered, which needs a reason."""


class Progress(NamedTuple):
    """How far one subject has got."""

    outcome: Outcome
    follow_up_days: float | None

    def undone_by(self, later: "Progress") -> Literal["outcome", "follow_up_days"] | None:
        """What a later report takes back, and so needs a reason for."""
        if self.outcome not in ("pending", later.outcome):
            return "outcome"
        is_shorter = later.outcome == "pending" and (later.follow_up_days or 0) < (self.follow_up_days or 0)
        return "follow_up_days" if is_shorter else None

    def days_once(self, outcome: str) -> float | None:
        """The follow-up that stands beside this outcome, if no new one comes with it."""
        # A pending patient's days are how far they had got, not when their outcome became known.
        return None if self.outcome == "pending" != outcome else self.follow_up_days


def progress_of(subject: Subject) -> Progress:
    return Progress(subject.outcome, subject.follow_up_days)


def kind_of_change(old: Cohort, new: Cohort) -> Change:
    if (old.dose_level, old.backfill) != (new.dose_level, new.backfill) or not (old.subjects and new.subjects):
        return "correction"
    now = {subject.id: progress_of(subject) for subject in new.subjects}
    if any(before.id not in now or progress_of(before).undone_by(now[before.id]) for before in old.subjects):
        return "correction"
    return "addition" if len(new.subjects) > len(old.subjects) else "resolution"
