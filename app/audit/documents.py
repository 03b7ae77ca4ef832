"""Decisions and signatures as they are stored and answered: what the ledger said, with its event's time and hash."""

from collections.abc import Sequence
from datetime import datetime

from pydantic import Field

from app.audit.events import Event
from app.core.fields import Model
from app.core.safety.rule import SafetyFlag
from app.trial.happenings import Data
from app.trial.ledger import Ledger
from app.trial.records import InForce, LoggedDecision, Signing


class Answer(Model):
    dry_run: bool = Field(default=False, exclude_if=lambda dry_run: not dry_run)
    """Present only in a dry run, which stores nothing and has an empty `audit_head`."""


class Signature(Answer, Signing):
    signed_at: datetime
    audit_head: str
    """The hash of this signature's audit event. Keep it as a receipt."""


class Standing(Model):
    """What holds of a trial now, beside what its latest decision said when it was made."""

    outdated: bool = False
    """Older rules made the decision in force, and today's would make another. Ask for a new one before dosing."""
    new_flags: tuple[SafetyFlag, ...] = ()
    """Flags that today's rules would add to a decision made under older ones."""
    in_force: InForce | None = None
    """Dose from this. For a superseded decision it is what then held, or null if release 1.0.0 made it."""

    @classmethod
    def of(cls, ledger: Ledger) -> "Standing":
        review = ledger.review()
        news = {"outdated": review.is_outdated, "new_flags": review.new_flags} if review else {}
        return cls(**news, in_force=ledger.in_force)

    @property
    def needs_review(self) -> bool:
        return self.outdated or bool(self.new_flags)


class TrialDecision(Answer, Standing, LoggedDecision):
    trial_id: str
    created_at: datetime
    audit_head: str
    """The hash of this decision's audit event, which was then the log's head. Keep it as a receipt."""
    signatures: tuple[Signature, ...] = ()
    sign_off: Signature | None = None
    """The signature that stands: the latest, unless that only concurs with another. Dose from `in_force`."""

    def signed_with(self, signatures: Sequence[Signature]) -> "TrialDecision":
        """`signatures` are all of its own, oldest first."""
        if not signatures:
            return self
        # A client written for 1.0.0 looks here for an override, and must still find it once a colleague has concurred.
        sign_off = next((each for each in reversed(signatures) if each.meaning != "concur"), signatures[-1])
        if signatures[-1].dose_level != sign_off.dose_level:
            sign_off = signatures[-1]
        in_force = signatures[-1].in_force
        return self.model_copy(update={"signatures": tuple(signatures), "sign_off": sign_off, "in_force": in_force})


def decision_document(event: Event) -> Data:
    return {"trial_id": event.trial_id, **event.data, "created_at": event.recorded_at, "audit_head": event.hash}


def signature_document(event: Event) -> Data:
    return {**event.data, "signed_at": event.recorded_at, "audit_head": event.hash}


def decision_of(event: Event) -> TrialDecision:
    return TrialDecision.model_validate(decision_document(event))


def signature_of(event: Event) -> Signature:
    return Signature.model_validate(signature_document(event))
