"""What a source says about its subjects."""

from dataclasses import dataclass
from typing import Literal

Answer = Literal["yes", "no", "blank"]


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
    evaluable: Answer | None = None
    follow_up_days: float | None = None
    backfill: bool | None = None
    reason: str | None = None


@dataclass(frozen=True)
class Listing:
    format: Literal["csv", "xlsx", "odm", "redcap"]
    records: tuple[SubjectRecord, ...]
    """One for each subject."""
    warnings: tuple[str, ...] = ()
