"""The result of a verification."""

from typing import Literal

from pydantic import Field

from app.core.decision import DesignVersion
from app.core.fields import Model
from app.trial.records import Advice, LoggedDecision


class Failure(Model):
    sequence: int | None
    """The first bad event. Null if the fault lies in no event, as with a row that none wrote."""
    check: Literal["chain", "replay", "tables", "head"]
    detail: str

    @classmethod
    def in_tables(cls, sequence: int | None, detail: str) -> "Failure":
        return cls(sequence=sequence, check="tables", detail=detail)

    def __str__(self) -> str:
        return self.detail if self.sequence is None else f"event {self.sequence}: {self.detail}"


class MadeBy(Model):
    software_version: str
    rules_version: int
    design: DesignVersion

    @classmethod
    def of(cls, decision: LoggedDecision) -> "MadeBy":
        return cls(**{field: getattr(decision, field) for field in cls.model_fields})

    def __str__(self) -> str:
        design = f"design {self.design.name}, version {self.design.version}"
        return f"Doseward {self.software_version}; rules version {self.rules_version}; {design}"


class NotReproduced(Model):
    """A decision made under older rules, which today's would make differently or cannot make. It was not altered."""

    sequence: int
    """The decision's."""
    event: int
    """The sequence of its audit event."""
    made_by: MadeBy
    was: Advice
    now: Advice | None
    """Null if its design cannot be run here."""
    detail: str
    """The first difference."""

    def __str__(self) -> str:
        subject = f"Decision {self.sequence} was to {self.was}"
        if self.now is None:
            return f"{subject}. {self.detail}"
        if self.now.differs_from(self.was):
            return f"{subject}; under today's rules it would be to {self.now}."
        return f"{subject}, as it would be today, but it differs in a detail. {self.detail}"


class Verification(Model):
    trial_id: str | None
    """Null for the log of keys and users."""
    valid: bool
    events: int
    """How many events passed."""
    decisions_replayed: int
    head: str | None
    """The hash of the last event that passed."""
    failure: Failure | None
    """The first."""
    other_failures: tuple[Failure, ...] = Field(default=(), exclude_if=lambda failures: not failures)
    """Present if there are more, such as other altered records. Past 50 in all, one entry counts the rest."""
    not_reproduced: tuple[NotReproduced, ...] = ()
    """These leave `valid` true."""
