"""One patient: their outcome, their dates, and what the committee reviews."""

import unicodedata
from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from app.core.dates import Date, IsoDate, date_of_day, study_day
from app.core.faults import Fault, as_validation_errors, refuse
from app.core.fields import WHOLE, Days, Model, Name, Switch, Title, if_given
from app.core.limits import MAX_DAYS

Outcome = Literal["dlt", "no_dlt", "pending", "not_evaluable"]


class Dlt(Model):
    term: Title | None = None
    grade: Annotated[int, Field(strict=True, ge=1, le=5), WHOLE] | None = None
    onset_on: IsoDate | None = None


class ClinicalFields(Model):
    follow_up_days: Days | None = None
    """How long the subject has been followed so far. Worked out for you from `dosed_on` and `assessed_on`."""
    dosed_on: IsoDate | None = if_given()
    """Day 1."""
    assessed_on: IsoDate | None = if_given()
    """The last day that the patient's state is known for."""
    site: Title | None = if_given()
    dlt: Dlt | None = if_given()
    worst_grade: Annotated[int, Field(strict=True, ge=0, le=5), WHOLE] | None = if_given()
    """Of any toxicity so far."""
    response: Switch | None = if_given()
    """Null while it is not known."""
    not_evaluable_reason: Title | None = if_given()


class Subject(ClinicalFields):
    id: Name
    outcome: Outcome

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        with as_validation_errors():
            refuse([*self._date_faults(), *self._outcome_faults()])
        if self.dosed_on and self.assessed_on:
            # Frozen models allow no assignment, and a validator must return the very object.
            self.__dict__["follow_up_days"] = float(study_day(self.dosed_on, self.assessed_on))
        return self

    def _date_faults(self) -> Iterator[Fault]:
        dosed_on, assessed_on = self.dosed_on, self.assessed_on
        if dosed_on is None:
            return
        for path, date in self.dates():
            if date < dosed_on:
                yield Fault(path, f"{date} is before the dose, on {dosed_on}.")
            elif study_day(dosed_on, date) > MAX_DAYS:
                yield Fault(path, f"{date} is more than {MAX_DAYS} days after the dose.")
        if assessed_on and self.follow_up_days not in (None, days := study_day(dosed_on, assessed_on)):
            yield Fault(("follow_up_days",), f"The dates make it day {days}. Leave this out, or correct them.")

    def _outcome_faults(self) -> Iterator[Fault]:
        if self.dlt and self.outcome != "dlt":
            yield Fault(("dlt",), "A DLT is described, so the outcome must be dlt.")
        if self.not_evaluable_reason and self.outcome != "not_evaluable":
            yield Fault(("not_evaluable_reason",), "This goes only with the outcome not_evaluable.")
        if self.dlt and self.dlt.grade and self.worst_grade is not None and self.worst_grade < self.dlt.grade:
            yield Fault(("worst_grade",), f"The DLT alone has grade {self.dlt.grade}.")

    def dates(self) -> Iterator[tuple[tuple[str, ...], Date]]:
        """Each with the path to its field."""
        found = {("dosed_on",): self.dosed_on, ("assessed_on",): self.assessed_on, ("dlt", "onset_on"): self.onset_on}
        return ((path, date) for path, date in found.items() if date)

    @property
    def grade(self) -> int:
        """The worst that is recorded. 0 if none is."""
        return max(self.worst_grade or 0, (self.dlt and self.dlt.grade) or 0)

    @property
    def key(self) -> str:
        return subject_key(self.id)

    @property
    def onset_on(self) -> Date | None:
        return self.dlt.onset_on if self.dlt else None

    @property
    def onset_day(self) -> int | None:
        return study_day(self.dosed_on, self.onset_on) if self.dosed_on and self.onset_on else None

    def window_ends_on(self, window: float | None) -> Date | None:
        """The last day of their DLT window."""
        return date_of_day(self.dosed_on, window) if self.dosed_on and window else None

    @property
    def has_severe_grade_without_dlt(self) -> bool:
        return self.outcome in ("no_dlt", "pending") and self.worst_grade in (3, 4)

    def as_pending(self) -> Self:
        return self.model_copy(update={"outcome": "pending", "dlt": None})

    def has_late_dlt(self, window: float | None) -> bool:
        ends_on = self.window_ends_on(window)
        return bool(ends_on and self.onset_on and self.onset_on > ends_on)


def subject_key(subject_id: str) -> str:
    """Two ids that differ only in case, width or invisible characters are one subject typed twice."""
    subject_id = subject_id.strip()
    if subject_id.isascii():
        return subject_id.lower()
    visible = (c for c in unicodedata.normalize("NFKC", subject_id) if unicodedata.category(c) != "Cf")
    return "".join(visible).casefold()
