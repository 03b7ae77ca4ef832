"""What a source says about its subjects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from app.core.dates import Date, study_day
from app.core.faults import Fault, InvalidInput
from app.core.fields import Model
from app.core.subjects import Subject
from app.trial.doubts import DoubtKind

Format = Literal["csv", "xlsx", "odm", "redcap", "xpt", "dataset-json"]
Answer = Literal["yes", "no", "blank"]


@dataclass(frozen=True)
class UnclearDates:
    """The shortest follow-up that a subject's dates allow, where one of them cannot be read or is not known."""

    dosed_by: Date | None
    assessed_from: Date | None
    """Either is None if the source has no such date."""


@dataclass(frozen=True)
class SubjectRecord:
    """None means that the source does not say, so what is stored stands. A blank cell is "blank", not None."""

    id: str
    place: str
    """Where it is in the source, such as `row 5` or `subject 001-04`."""
    cohort: int | None = None
    dose_level: int | None = None
    """On today's ladder."""
    dose_by_amount: bool = False
    """Whether the source gave the amount. A bare level is ambiguous once the ladder has shifted."""
    dlt: Answer | None = None
    evaluable: Answer | Literal["pending"] | None = None
    """Unlike a blank, "pending" says that the question is open."""
    follow_up_days: float | None = None
    backfill: bool | None = None
    reason: str | None = None
    """From the mapped column or item. It speaks for the whole record."""
    item_reasons: Mapping[str, str] = field(default_factory=dict)
    """ODM's ReasonForChange, by the one field that it explains."""
    half_entered: bool = False
    """A REDCap record with only one of cohort and dose, and no outcome yet."""
    uuid: str | None = None
    """Rave's key, which outlives a change of the subject's name."""
    from_event_log: bool = False
    """Its "no" is about single events, and says nothing until the window is complete."""
    no_is_final: bool = False
    """The mapping vouches for its "no"."""
    needs_proof: bool = False
    """Its "no" is only the absence of a yes."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """Dates, grades and terms, as a subject's fields."""
    grade_is_a_minimum: bool = False
    """Its worst grade is that of only some of the subject's events."""
    unclear_dates: UnclearDates | None = None
    is_placed_by_date: bool = False
    """Its cohort is the one that the subject would have joined if entered alone."""
    is_followed_by_cut_off: bool = False
    """It has no last assessment of its own."""
    dlt_answers: Mapping[str, Answer] = field(default_factory=dict)
    """In ODM, by the address of each item or removal."""
    dose_address: str = ""

    @property
    def days(self) -> float | None:
        """Of follow-up, as given or by the dates."""
        dosed_on, assessed_on = self.details.get("dosed_on"), self.details.get("assessed_on")
        return (
            study_day(dosed_on, assessed_on)
            if self.follow_up_days is None and dosed_on and assessed_on
            else self.follow_up_days
        )


class Unread(Model):
    """Something that was in the source, and was not used."""

    kind: Literal["column", "sheet", "event", "study"]
    name: str


class Finding(NamedTuple):
    """A ground for doubt about one patient, or about the source. Those with the same words make one doubt."""

    kind: DoubtKind
    words: str
    subject: str = ""
    holds: bool = False
    columns: tuple[str, ...] = ()
    """Those that were not read, and on which it rests."""
    evidence: str = ""
    stands_alone: bool = False
    """It must be weighed by itself, and not with other patients'."""


class Stored(NamedTuple):
    """What a reader is told of the trial."""

    subjects: Mapping[str, Subject] = {}
    """By key."""
    left_out: frozenset[tuple[str, str]] | None = None
    """The columns and values by which the mapping has left patients out before. None if it is new."""


@dataclass(frozen=True)
class Listing:
    format: Format
    records: tuple[SubjectRecord, ...]
    """One for each subject."""
    warnings: tuple[str, ...] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    """The source's name for each field that it fed."""
    changes_only: bool = False
    """Whether the source leaves out whatever has not changed."""
    unread: tuple[Unread, ...] = ()
    findings: tuple[Finding, ...] = ()
    remarks: tuple[str, ...] = ()
    """What is routine, and needs nobody's attention."""
    file_id: str | None = None
    prior_file_id: str | None = None
    """For a file of changes: the one that it follows."""
    made_at: str | None = None
    """By the file's own word, in UTC."""
    left_out: tuple[tuple[str, str], ...] = ()
    """The columns and values by which the mapping left patients out."""
    has_event_log: bool = False


class PartlyRead(InvalidInput):
    """Keeps the records that had no fault, so that the refusal can also say what they conflict with."""

    def __init__(self, *faults: Fault, part: Listing) -> None:
        super().__init__(*faults)
        self.part = part


class Question(NamedTuple):
    about: str
    """A column, or a setting of the mapping."""
    text: str
    advice: str
    """How to answer it without the mapping's page."""
    values: Mapping[str, int] = {}
    """If it asks which rows count: how many patients have each value."""


class Unanswered(PartlyRead):
    def __init__(self, questions: Sequence[Question], part: Listing) -> None:
        super().__init__(
            *(Fault(("mapping", each.about), f"{each.text} {each.advice}") for each in questions), part=part
        )
        self.questions = questions
