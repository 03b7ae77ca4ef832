"""What in a patient's own record a clinician must see, though it changes no count. The words hold no date or term."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from app.core.cohorts import Cohort
from app.core.protocol import Protocol
from app.core.safety.rule import SafetyFlag
from app.core.safety.rules.titration_grades import SevereGrade
from app.core.subjects import Subject
from app.core.wording import listed


class Finding(NamedTuple):
    code: str
    holds_for: Callable[[Subject, Protocol], bool]
    message: str

    def names_in(self, cohort: Cohort | None, protocol: Protocol) -> list[str]:
        return [each.id for each in (cohort and cohort.subjects) or () if self.holds_for(each, protocol)]

    def flags(self, cohorts: Iterable[Cohort], protocol: Protocol) -> Iterator[SafetyFlag]:
        if names := [name for cohort in cohorts for name in self.names_in(cohort, protocol)]:
            yield SafetyFlag(code=self.code, overrode=False, message=self.message.format(listed(names)))


FATAL = "fatal_toxicity"

FINDINGS = (
    Finding(
        FATAL,
        lambda subject, _: subject.grade == 5,
        "A fatal toxicity is recorded for {}. No design weighs that, so it is for the committee.",
    ),
    Finding(
        "late_dlt",
        lambda subject, protocol: subject.has_late_dlt(protocol.dlt_window_days),
        "A DLT began after the window for {}. It counts as a DLT, as reported.",
    ),
    Finding(
        SevereGrade.code,
        lambda subject, _: subject.has_severe_grade_without_dlt,
        "Grade 3 or 4 toxicity is recorded with no DLT for {}. Check that it was none: no design counts it as one.",
    ),
    Finding(
        "severe_not_evaluable",
        lambda subject, _: subject.outcome == "not_evaluable" and subject.worst_grade in (3, 4),
        "Not evaluable, and so not counted, despite a toxicity of grade 3 or 4: {}. Check that it was no DLT.",
    ),
)
