"""What a protocol needs to know of each patient beside their DLT, and what of it is still to be recorded."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from app.core.cohorts import Cohort
from app.core.decision import Decision
from app.core.doses import Dose
from app.core.protocol import Protocol
from app.core.rules import can_run, rules_for
from app.core.safety.rules.pending_responses import PendingResponses


@dataclass(frozen=True)
class Asked:
    responses: bool = False
    responses_with_dlt: bool = False
    grades: bool = False

    @classmethod
    def by(cls, protocol: Protocol) -> "Asked":
        if not can_run(protocol):
            return cls()
        rules = rules_for(protocol)
        return cls(rules.reads_responses, rules.needs_joint_counts, rules.reads_grades)


@dataclass(frozen=True)
class Missing:
    cohort: int
    subject_id: str | None
    """None for a cohort that was given as counts."""
    dose: Dose
    what: str

    @property
    def who(self) -> str:
        return self.subject_id or f"Cohort {self.cohort}"


def awaits_responses(decision: Decision) -> bool:
    """A design may read responses without waiting for them."""
    return any(flag.code == PendingResponses.code for flag in decision.safety_flags)


def still_to_record(protocol: Protocol, decision: Decision, cohorts: Mapping[int, Cohort]) -> Iterator[Missing]:
    """Only what bears on the next decision, and only of evaluable patients."""
    asked = Asked.by(protocol)
    responses, grades = awaits_responses(decision), asked.grades and decision.titrating
    for number, cohort in cohorts.items():
        for subject_id, lacks_response, lacks_grade in _blanks(cohort, asked):
            if wanted := ["response"] * (responses and lacks_response) + ["worst grade"] * (grades and lacks_grade):
                yield Missing(number, subject_id, protocol.dose(cohort.dose_level), " and ".join(wanted).capitalize())


def _blanks(cohort: Cohort, asked: Asked) -> Iterator[tuple[str | None, bool, bool]]:
    if cohort.subjects is None:
        is_unsplit = asked.responses_with_dlt and len(cohort.possible_responses_with_dlt) > 1
        yield None, cohort.responses is None or is_unsplit, cohort.grade2 is None and cohort.dlts != cohort.patients
    for each in cohort.subjects or ():
        if each.outcome in ("dlt", "no_dlt"):
            yield each.id, each.response is None, each.worst_grade is None and each.outcome == "no_dlt"
