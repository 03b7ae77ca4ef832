"""What is yet to be learnt of a running trial's patients, and the ways in which it can turn out."""

from dataclasses import dataclass
from itertools import product
from operator import add
from typing import NamedTuple

from app.core.cohorts import Cohort
from app.core.position import Position
from app.core.subjects import Subject
from app.core.titration import grades_matter

MAX_OPENINGS = 1000

Seen = tuple[int, ...]
"""Patients with a DLT, with a response, with both, and with grade 2 but no DLT."""


class Patient(NamedTuple):
    """None is yet to be learnt. What the rules do not read is False."""

    dlt: bool | None
    response: bool | None
    grade2: bool | None
    follow_up_days: float | None = None

    @property
    def is_known(self) -> bool:
        return self.dlt is not None and self.response is not None


def patients_of(cohort: Cohort, known: Position) -> list[Patient]:
    """The evaluable ones, and then the pending ones. `known` is the trial's latest position."""
    rules = known.rules
    reads_grades = rules.reads_grades and bool(grades_matter(rules.protocol.cohort_size, known.evidence)[0])
    found = []
    for subject in sorted(_subjects(cohort), key=lambda subject: subject.outcome == "pending"):
        if subject.outcome != "not_evaluable":
            dlt = None if subject.outcome == "pending" else subject.outcome == "dlt"
            grade2 = (subject.worst_grade or 0) >= 2 or (None if dlt is None else False)
            response = rules.reads_responses and subject.response
            found.append(Patient(dlt, response, reads_grades and grade2, subject.follow_up_days))
    return found


def _subjects(cohort: Cohort) -> tuple[Subject, ...]:
    if cohort.subjects is not None:
        return cohort.subjects
    tally, both = cohort.tally, cohort.possible_responses_with_dlt[0]
    responders = range(tally.dlts - both, tally.dlts - both + (cohort.responses or 0))
    graded = range(tally.dlts, tally.dlts + (cohort.grade2 or 0))
    return tuple(
        _subject(
            place,
            Patient(place < tally.dlts, None if cohort.responses is None else place in responders, place in graded),
        )
        for place in range(tally.evaluable)
    )


def _subject(place: int, patient: Patient) -> Subject:
    outcome = "dlt" if patient.dlt else "no_dlt"
    return Subject(
        id=f"known {place}", outcome=outcome, response=patient.response, worst_grade=2 * bool(patient.grade2)
    )


class Turnout(NamedTuple):
    patients: tuple[Patient, ...]
    """One of the ways to it."""
    ways: float
    """How many there are, each weighted by the chance of its grades."""


@dataclass(frozen=True)
class Unknowns:
    """Of one cohort."""

    level: int
    patients: tuple[Patient, ...]

    def turnouts(self, grade2_rate: float = 0.0) -> dict[Seen, Turnout]:
        """By rising DLTs. It gives up, with a list that is too long, once there are more than MAX_OPENINGS."""
        found: dict[Seen, Turnout] = {(0, 0, 0, 0): Turnout((), 1.0)}
        for patient in self.patients:
            earlier, found = found, {}
            for (seen, so_far), (outcome, chance) in product(earlier.items(), _outcomes(patient, grade2_rate)):
                dlt, response, grade2 = map(bool, outcome[:3])
                total = tuple(map(add, seen, (dlt, response, dlt and response, grade2)))
                same = found.get(total) or Turnout((*so_far.patients, outcome), 0.0)
                found[total] = Turnout(same.patients, same.ways + so_far.ways * chance)
            if len(found) > MAX_OPENINGS:
                break
        return dict(sorted(found.items()))


def _outcomes(patient: Patient, grade2_rate: float) -> list[tuple[Patient, float]]:
    dlts, responses = ((False, True) if fact is None else (fact,) for fact in patient[:2])
    grades = {False: 1 - grade2_rate, True: grade2_rate} if patient.grade2 is None else {patient.grade2: 1.0}
    return [
        (Patient(dlt, response, grade2), chance)
        for dlt, response in product(dlts, responses)
        for grade2, chance in ({False: 1.0} if dlt else grades).items()
    ]


def resolved(cohort: Cohort, known: Position, turnout: Turnout) -> Cohort:
    patients = [*(each for each in patients_of(cohort, known) if each.is_known), *turnout.patients]
    left = (each for each in cohort.subjects or () if each.outcome == "not_evaluable")
    return cohort.with_subjects([*(_subject(*each) for each in enumerate(patients)), *left])
