"""What a source says about its subjects."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from app.core.dates import Date, study_day
from app.core.faults import Fault, InvalidInput
from app.core.fields import Model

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
    doubts: tuple[str, ...] = ()
    """Warnings that could change an outcome or a dose, and so go on to the decision."""
    file_id: str | None = None
    prior_file_id: str | None = None
    """For a file of changes: the one that it follows."""
    ignored: tuple[str, ...] = ()
    """Those of `unread` that the mapping says have no bearing."""


class PartlyRead(InvalidInput):
    """Keeps the records that had no fault, so that the refusal can also say what they conflict with."""

    def __init__(self, *faults: Fault, sound: tuple[SubjectRecord, ...] = ()) -> None:
        super().__init__(*faults)
        self.sound = sound
