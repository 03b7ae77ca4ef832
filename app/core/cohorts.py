"""A cohort's outcomes, as counts or by subject."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, NamedTuple, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from app.core.dates import Date
from app.core.doses import off_ladder
from app.core.faults import Fault, as_validation_errors, refuse
from app.core.fields import WHOLE, Count, Level, Model, PositiveCount, Switch, if_given
from app.core.limits import MAX_COHORTS, MAX_DOSES, MAX_PATIENTS
from app.core.protocol import Protocol
from app.core.rules import can_run, rules_for
from app.core.subjects import Subject

CohortNumber = Annotated[int, Field(strict=True, ge=1, le=MAX_COHORTS), WHOLE]
FURTHER_COUNTS = ("responses", "responses_with_dlt", "grade2")


class Tally(NamedTuple):
    evaluable: int
    dlts: int
    pending: int
    not_evaluable: int

    @property
    def counting(self) -> int:
        """Those who take up a place in the cohort and in the trial."""
        return self.evaluable + self.pending

    @property
    def treated(self) -> int:
        return self.evaluable + self.pending + self.not_evaluable


class Cohort(Model):
    """Give `patients` and `dlts`, or `subjects`."""

    dose_level: Level
    backfill: Switch = False
    """Treated below the current dose. It counts in the totals, and does not move the current dose."""
    patients: PositiveCount | None = None
    """Evaluable patients."""
    dlts: Count | None = None
    responses: Count | None = if_given()
    """With counts: the patients who responded. Left out, their responses are pending."""
    responses_with_dlt: Count | None = if_given()
    """Those of them who also had a DLT."""
    grade2: Count | None = if_given()
    """With counts: the patients with no DLT, but a toxicity of grade 2 or worse."""
    subjects: Annotated[tuple[Subject, ...], Field(max_length=MAX_PATIENTS)] | None = None

    @field_validator("dlts")
    @classmethod
    def _fit_the_patients(cls, dlts: int | None, info: ValidationInfo) -> int | None:
        patients = info.data.get("patients")
        if dlts is not None and patients is not None and dlts > patients:
            raise ValueError(f"More DLTs ({dlts}) than patients ({patients}).")
        return dlts

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        with as_validation_errors():
            refuse(self._count_faults() if self.subjects is None else self._subject_faults(self.subjects))
        return self

    def _count_faults(self) -> Iterator[Fault]:
        for field in ("patients", "dlts"):
            if getattr(self, field) is None:
                yield Fault((field,), "This field is required, unless subjects are given.")
        if self.patients is None or self.dlts is None:
            return
        if (self.grade2 or 0) > (without := self.patients - self.dlts):
            yield Fault(("grade2",), f"Must be at most {without}: it counts only patients who had no DLT.")
        if (self.responses or 0) > self.patients:
            yield Fault(("responses",), f"More responses ({self.responses}) than patients ({self.patients}).")
        elif self.responses_with_dlt is not None and self.responses is None:
            yield Fault(("responses",), "This field is required with responses_with_dlt.")
        elif self.responses_with_dlt not in (None, *(overlap := self._overlap)):
            yield Fault(("responses_with_dlt",), f"These counts allow only {overlap[0]} to {overlap[-1]}.")

    @property
    def _overlap(self) -> range:
        patients, dlts, responses = self.patients or 0, self.dlts or 0, self.responses or 0
        return range(max(dlts + responses - patients, 0), min(dlts, responses) + 1)

    @property
    def possible_responses_with_dlt(self) -> range:
        """For a cohort given as counts."""
        given = self.responses_with_dlt
        return self._overlap if given is None else range(given, given + 1)

    def _subject_faults(self, subjects: tuple[Subject, ...]) -> Iterator[Fault]:
        if self.patients is not None or self.dlts is not None:
            yield Fault(("subjects",), "Give subjects, or patients and dlts, not both.")
        for field in FURTHER_COUNTS:
            if getattr(self, field) is not None:
                yield Fault((field,), "This goes with counts. Give each subject's response and worst_grade instead.")
        if not subjects:
            yield Fault(("subjects",), "At least one subject is needed.")
        seen = set()
        for index, subject in enumerate(subjects):
            if subject.key in seen:
                yield Fault(("subjects", index, "id"), f"Subject {subject.id} is listed twice.")
            seen.add(subject.key)

    @property
    def tally(self) -> Tally:
        if self.subjects is None:
            return Tally(self.patients or 0, self.dlts or 0, 0, 0)
        count = [subject.outcome for subject in self.subjects].count
        return Tally(count("dlt") + count("no_dlt"), count("dlt"), count("pending"), count("not_evaluable"))

    def at_level(self, level: int) -> "Cohort":
        return self.model_copy(update={"dose_level": level})

    def without_names(self) -> "Cohort":
        """For figures only: the subjects can no longer be told apart."""
        subjects = self.subjects and tuple(subject.model_copy(update={"id": "?"}) for subject in self.subjects)
        return self.model_copy(update={"subjects": subjects})

    def outcomes(self) -> "Cohort":
        """Only the outcomes, without what a subclass adds, and with the subjects in the order of dosing."""
        fields = {field: getattr(self, field) for field in Cohort.model_fields}
        if self.subjects and self.first_dosed_on:
            fields["subjects"] = tuple(sorted(self.subjects, key=lambda subject: subject.dosed_on or Date.max))
        return Cohort.model_construct(**fields)

    def with_subjects(self, subjects: Iterable[Subject]) -> "Cohort":
        return Cohort(dose_level=self.dose_level, backfill=self.backfill, subjects=tuple(subjects)).outcomes()

    def says_the_same_as(self, other: "Cohort") -> bool:
        """In whatever order the subjects are listed."""

        def content(cohort: Cohort) -> tuple[object, ...]:
            subjects = {subject.id: dict(subject) for subject in cohort.subjects or ()}
            counts = (getattr(cohort, field) for field in ("patients", "dlts", *FURTHER_COUNTS))
            return cohort.dose_level, cohort.backfill, *counts, subjects

        return content(self) == content(other)

    @property
    def dosing_dates(self) -> list[Date]:
        """Empty unless every patient has one."""
        dates = [subject.dosed_on for subject in self.subjects or ()]
        return sorted(filter(None, dates)) if all(dates) else []

    @property
    def first_dosed_on(self) -> Date | None:
        return min(self.dosing_dates, default=None)

    def was_dosed_before(self, other: "Cohort") -> bool:
        """All of it, before the other began."""
        dates = self.dosing_dates
        return bool(dates and other.first_dosed_on and dates[-1] < other.first_dosed_on)


class Roster:
    """Who is already in a trial, to check one more cohort against."""

    def __init__(self, cohorts: Mapping[int, Cohort] | None = None) -> None:
        self._cohort_of: dict[str, int] = {}
        self._treated = 0
        for number, cohort in (cohorts or {}).items():
            self.add(number, cohort)

    def add(self, number: int, cohort: Cohort) -> None:
        self._treated += cohort.tally.treated
        self._cohort_of.update((subject.key, number) for subject in cohort.subjects or ())

    def faults(self, cohort: Cohort, protocol: Protocol) -> Iterator[Fault]:
        if cohort.dose_level > len(protocol.doses):
            yield Fault(("dose_level",), off_ladder(cohort.dose_level, len(protocol.doses)))
        if self._treated + cohort.tally.treated > MAX_PATIENTS:
            field = "patients" if cohort.subjects is None else "subjects"
            yield Fault((field,), f"A trial holds at most {MAX_PATIENTS} patients.")
        if len(cohort.possible_responses_with_dlt) > 1 and can_run(protocol) and rules_for(protocol).needs_joint_counts:
            yield Fault(("responses_with_dlt",), "This field is required here, as the design's utilities depend on it.")
        for index, subject in enumerate(cohort.subjects or ()):
            if subject.key in self._cohort_of:
                detail = f"Subject {subject.id} is already in cohort {self._cohort_of[subject.key]}."
                yield Fault(("subjects", index, "id"), detail)
            if (
                subject.outcome == "pending"
                and subject.follow_up_days is None
                and subject.dosed_on is None
                and can_run(protocol)
                and (design := rules_for(protocol).design).time_to_event
            ):
                detail = f"{design.title} needs follow_up_days for the pending subject {subject.id}."
                yield Fault(("subjects", index, "follow_up_days"), detail)


def check_cohorts(cohorts: Iterable[Cohort], protocol: Protocol) -> None:
    """Raise InvalidInput unless these can be one trial's cohorts. A fault's path starts with the index."""
    roster, faults = Roster(), list[Fault]()
    for index, cohort in enumerate(cohorts):
        faults.extend(fault.under(index) for fault in roster.faults(cohort, protocol))
        roster.add(index + 1, cohort)
    refuse(faults)


def parse_outcomes(text: str, protocol: Protocol | None = None) -> tuple[Cohort, ...]:
    """Cohorts from a string such as `1NNN 2NTE`: a level, and then a letter a patient.

    N is nothing of note, T a DLT, E a response, B both, and G grade 2 with no DLT. A letter says what a patient did not
    have, too, if the string or the protocol is concerned with that.
    """
    rules, letters = protocol and rules_for(protocol), set(text.upper())
    has_responses = bool(letters & {"E", "B"} or (rules and rules.reads_responses))
    has_grades = bool("G" in letters or (rules and rules.reads_grades))
    cohorts, faults = [], []
    for number, word in enumerate(text.split(), start=1):
        match = re.fullmatch(rf"([0-9]{{1,3}})([NTEBG]{{1,{MAX_PATIENTS}}})", word.upper())
        where = f"Cohort {number}, {word[:40]!r}"
        if match is None:
            detail = "expected a dose level and then N or T a patient, as in 2NTN (or E, B or G)."
            faults.append(Fault((), f"{where}: {detail}"))
        elif not 1 <= int(match[1]) <= MAX_DOSES:
            faults.append(Fault((), f"{where}: dose levels run from 1 to the number of doses."))
        else:
            count = match[2].count
            further = {"responses": count("E") + count("B"), "responses_with_dlt": count("B")} if has_responses else {}
            further |= {"grade2": count("G")} if has_grades else {}
            cohorts.append(
                Cohort(dose_level=int(match[1]), patients=len(match[2]), dlts=count("T") + count("B"), **further)
            )
    refuse(faults)
    return tuple(cohorts)
