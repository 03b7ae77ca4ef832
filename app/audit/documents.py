"""Decisions and signatures as they are stored and answered: what the ledger said, with its event's time and hash."""

from collections.abc import Sequence
from datetime import datetime

from app.audit.events import Event
from app.core.fields import Model
from app.core.safety.rule import SafetyFlag
from app.trial.happenings import Data
from app.trial.ledger import Ledger
from app.trial.records import LoggedDecision, Signing


class Signature(Signing):
    signed_at: datetime
    audit_head: str
    """The hash of this signature's audit event. Keep it as a receipt."""


class Standing(Model):
    """What holds of a trial now, beside what its latest decision said when it was made."""

    outdated: bool = False
    """Older rules made the decision in force, and today's would make another. Ask for a new one before dosing."""
    new_flags: tuple[SafetyFlag, ...] = ()
    """Flags that today's rules would add to a decision made under older ones."""

    @classmethod
    def of(cls, ledger: Ledger) -> "Standing":
        review = ledger.review()
        return cls(outdated=review.is_outdated, new_flags=review.new_flags) if review else cls()

    @property
    def needs_review(self) -> bool:
        return self.outdated or bool(self.new_flags)


class TrialDecision(Standing, LoggedDecision):
    trial_id: str
    created_at: datetime
    audit_head: str
    """The hash of this decision's audit event, which was then the log's head. Keep it as a receipt."""
    signatures: tuple[Signature, ...] = ()
    sign_off: Signature | None = None
    """The latest signature, which is the one that stands."""

    @property
    def is_overridden(self) -> bool:
        return self.sign_off is not None and self.sign_off.meaning == "override"

    def signed_with(self, signatures: Sequence[Signature]) -> "TrialDecision":
        """`signatures` are all of its own, oldest first."""
        if not signatures:
            return self
        return self.model_copy(update={"signatures": tuple(signatures), "sign_off": signatures[-1]})


def decision_document(event: Event) -> Data:
    return {"trial_id": event.trial_id, **event.data, "created_at": event.recorded_at, "audit_head": event.hash}


def signature_document(event: Event) -> Data:
    return {**event.data, "signed_at": event.recorded_at, "audit_head": event.hash}


def decision_of(event: Event) -> TrialDecision:
    return TrialDecision.model_validate(decision_document(event))


def signature_of(event: Event) -> Signature:
    return Signature.model_validate(signature_document(event))
