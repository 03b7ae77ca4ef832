"""The result of a verification."""

from typing import Literal

from app.core.fields import Model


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
