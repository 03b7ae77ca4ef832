"""Decisions and signatures as they are stored and answered: what the ledger said, with its event's time and hash."""

from collections.abc import Sequence
from datetime import datetime
from typing import TypeVar

from pydantic import Field

from app.audit.events import Event
from app.core.fields import Model
from app.core.safety.rule import SafetyFlag
from app.trial.happenings import Data
from app.trial.in_force import NOT_IN_FORCE, ending_in_force
from app.trial.ledger import Ledger
from app.trial.records import InForce, LoggedDecision, Signing

DecisionT = TypeVar("DecisionT", bound=LoggedDecision)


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
    """The latest signature that has taken effect, or the one that it concurs with. Dose from `in_force`."""

    def signed_with(self, signatures: Sequence[Signature]) -> "TrialDecision":
        """`signatures` are all of its own, oldest first."""
        if not signatures:
            return self
        signed = {"signatures": tuple(signatures), "sign_off": _sign_off(signatures)}
        # What a release puts in force belongs to the decision that follows it.
        in_force = self.in_force if signatures[-1].meaning == "release" else signatures[-1].in_force
        return self.model_copy(update=signed | {"in_force": in_force})

    def as_it_stands(self, standing: Standing) -> "TrialDecision":
        """For the decision in force, whose signatures may have changed what its logged explanation ends with."""
        assert standing.in_force is not None
        # What release 1.0.0 answered stays word for word, until this one takes a signature.
        is_untouched = self.rules_version == 1 and not any(each.in_force for each in self.signatures)
        explanation = self.explanation if is_untouched else ending_in_force(self, standing.in_force)
        return self.model_copy(update=dict(standing) | {"explanation": explanation})


def as_told(decision: DecisionT) -> DecisionT:
    """For programs. One that knows nothing of `in_force` doses from these fields, so they name no forbidden dose."""
    if (in_force := decision.in_force) is None:
        return decision
    told: Data = {"backfill": in_force.backfill}
    if in_force.mtd is None:
        told |= {"mtd": None, "obd": None}
    if (sign_off := getattr(decision, "sign_off", None)) and sign_off.dose not in (None, in_force.dose, in_force.mtd):
        told["sign_off"] = None
    decision = decision.model_copy(update=told)
    return without_a_dose(decision) if in_force.dose is None else decision


def without_a_dose(decision: DecisionT) -> DecisionT:
    if decision.next_dose is None or decision.in_force is None:
        return decision
    explanation = f"{decision.explanation.partition(NOT_IN_FORCE)[0]}{NOT_IN_FORCE}{decision.in_force.explanation}"
    waiting = {"status": "waiting", "action": "wait", "next_dose": None, "next_cohort_size": None}
    return decision.model_copy(update=waiting | {"cohort_is_open": False, "explanation": explanation})


def _sign_off(signatures: Sequence[Signature]) -> Signature | None:
    """A client written for 1.0.0 doses from this: it must find the override behind a concurrence, and no proposal."""
    last = next((each for each in reversed(signatures) if not each.is_proposal), None)
    if last is None or last.meaning != "concur":
        return last
    joined = (
        each
        for each in reversed(signatures[: signatures.index(last)])
        if each.meaning != "concur" and (last.concurs_with == "bolder" or not each.is_proposal)
    )
    return next((each for each in joined if each.dose_level == last.dose_level), last)


def decision_document(event: Event) -> Data:
    return {"trial_id": event.trial_id, **event.data, "created_at": event.recorded_at, "audit_head": event.hash}


def signature_document(event: Event) -> Data:
    return {**event.data, "signed_at": event.recorded_at, "audit_head": event.hash}


def decision_of(event: Event) -> TrialDecision:
    return TrialDecision.model_validate(decision_document(event))


def signature_of(event: Event) -> Signature:
    return Signature.model_validate(signature_document(event))
