"""What kind of change a new version of a cohort is."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, TypeVar

from app.core.cohorts import FURTHER_COUNTS, Cohort
from app.core.dates import date_of_day
from app.core.faults import faults_under, invalid, parse
from app.core.subjects import Outcome, Subject

CohortT = TypeVar("CohortT", bound=Cohort)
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


def takes_back(old: Subject, new: Subject) -> bool:
    """Whether anything that was recorded is altered. Filling in a blank and moving on are not."""
    if progress_of(old).undone_by(progress_of(new)) or (new.worst_grade or 0) < (old.worst_grade or 0):
        return True
    if old.assessed_on and old.outcome == new.outcome:
        is_no_longer = (new.follow_up_days or 0) <= (old.follow_up_days or 0)
        if new.assessed_on < old.assessed_on if new.assessed_on else is_no_longer:
            return True
    before, after = (
        each.model_dump(include={"dosed_on", "site", "response", "not_evaluable_reason"}) | dict(each.dlt or ())
        for each in (old, new)
    )
    return any(value is not None and after.get(name) != value for name, value in before.items())


def carried_over(stored: Subject, given: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a later report, with what it leaves out as it is stored, as far as that still holds."""
    outcome = given["outcome"]
    kept = stored.model_dump(exclude={"follow_up_days"}, exclude_none=True)
    if outcome != stored.outcome:
        # A pending patient's last assessment is how far they had got, not when their outcome became known.
        outdated = {"dlt", "not_evaluable_reason", *["assessed_on"] * (stored.outcome == "pending")}
        kept = {name: value for name, value in kept.items() if name not in outdated}
    days, dosed_on = given.get("follow_up_days"), given.get("dosed_on", stored.dosed_on)
    if (
        days not in (None, stored.follow_up_days)
        and kept.pop("assessed_on", None)
        and dosed_on
        and days % 1 == 0 < days
    ):
        kept["assessed_on"] = date_of_day(dosed_on, days)
    grade = dict(given.get("dlt") or ()).get("grade")
    if grade and kept.get("worst_grade", grade) < grade:
        kept["worst_grade"] = grade
    return kept | dict(given)


def with_stored_fields(cohort: CohortT, stored: Cohort) -> CohortT:
    """A client that knows nothing of dates and terms must not erase them. Raises InvalidInput."""
    known = {each.key: each for each in stored.subjects or ()}
    if cohort.subjects is None and any(each.dosed_on for each in known.values()):
        raise invalid("patients", "This cohort's patients have dates, which counts would erase. List its subjects.")
    if cohort.subjects is None and (cohort.patients, cohort.dlts) == (stored.patients, stored.dlts):
        unnamed = set(FURTHER_COUNTS) - cohort.model_fields_set
        if "responses" not in unnamed and cohort.responses != stored.responses:
            unnamed.discard("responses_with_dlt")  # It was of other responses.
        return cohort.model_copy(update={name: getattr(stored, name) for name in unnamed})
    subjects = []
    for index, subject in enumerate(cohort.subjects or ()):
        given = {name: getattr(subject, name) for name in subject.model_fields_set}
        with faults_under("subjects", index):
            subjects.append(
                parse(Subject, carried_over(known[subject.key], given)) if subject.key in known else subject
            )
    return cohort.model_copy(update={"subjects": tuple(subjects) or None})


def _only_fills_in_counts(old: Cohort, new: Cohort) -> bool:
    """As when the responses follow the DLTs."""
    blanks = {name: None for name in FURTHER_COUNTS if getattr(old, name) is None}
    return (
        old.subjects is None and not new.says_the_same_as(old) and new.model_copy(update=blanks).says_the_same_as(old)
    )


def kind_of_change(old: Cohort, new: Cohort) -> Change:
    if (old.dose_level, old.backfill) != (new.dose_level, new.backfill):
        return "correction"
    if not (old.subjects and new.subjects):
        return "resolution" if _only_fills_in_counts(old, new) else "correction"
    now = {subject.id: subject for subject in new.subjects}
    if any(before.id not in now or takes_back(before, now[before.id]) for before in old.subjects):
        return "correction"
    return "addition" if len(new.subjects) > len(old.subjects) else "resolution"
