"""What a clinician may sign now, and the terms that each meaning stands for."""

from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from app.core.faults import invalid
from app.core.wording import counted, listed
from app.trial.gate.facts import NOBODY, Offer
from app.trial.gate.fold import Gate
from app.trial.gate.motions import Backing
from app.trial.gate.restraints import Hold, Mismatch, NoAdvice, Restored, Ruling, Stop
from app.trial.records import Meaning

_NOTHING_STANDS = "No ruling stands, so there is none to concur with. Accept the decision instead."


class Concurrence(NamedTuple):
    """Something that a clinician can add their name to."""

    offer: Offer
    backing: Backing
    amount: float | None
    """The dose or the MTD by which it is named."""
    lacks: int = 0
    """The signatures that it needs to take effect."""

    @property
    def size(self) -> int | None:
        return self.offer.places[0].patients if self.offer.dose else None


@dataclass(frozen=True)
class Agenda:
    gate: Gate

    @property
    def halt(self) -> Stop | Hold | None:
        return self.gate.halt

    @property
    def awaits_release(self) -> bool:
        return any(not each.is_released for each in self.gate.open(Restored))

    @property
    def concurrences(self) -> list[Concurrence]:
        gate, facts = self.gate, self.gate.facts
        if self.halt:
            return [Concurrence(NOBODY, self.halt, None)]
        found: dict[Offer, Concurrence] = {}
        signed = [each for each in (gate.resolution, *gate.motions) if each and not each.resumes]
        for motion in signed:
            if (left := motion.terms.left(facts)) != NOBODY:
                takes_effect = gate.offer != left
                found[left] = Concurrence(left, motion, left.dose or left.mtd, gate.lacks(motion) * takes_effect)
        for ruling in gate.open(Ruling):
            is_listed = any(each.terms == ruling.terms for each in signed) and ruling.terms.left(facts) in found
            if not is_listed and (allowed := gate.allowed_by(ruling)) is not None:
                found[allowed] = Concurrence(allowed, ruling, ruling.terms.offer.dose or ruling.terms.offer.mtd)
        return sorted(found.values(), key=lambda each: (each.lacks > 0, each.amount or 0))

    @property
    def doses_to_resume_at(self) -> list[float]:
        """The open ones below the advice, and above no ruling."""
        facts = self.gate.facts
        ruled = min(filter(None, (each.terms.offer.dose for each in self.gate.open(Ruling))), default=inf)
        lower = (amount for amount in facts.open_doses if amount < (facts.advice.dose or facts.current))
        return [amount for amount in lower if amount <= ruled and facts.stage == "open"]

    def refusal_of(self, meaning: Meaning) -> str | None:
        """Why that meaning cannot be signed now, if it cannot."""
        gate, facts, halt = self.gate, self.gate.facts, self.halt
        is_unverified = gate.open(NoAdvice) or any(not each.is_rebuilt for each in gate.open(Mismatch))
        if is_unverified and meaning not in ("hold", "stop"):
            return "The trial is unverified, so only a hold or a stop can be signed."
        if meaning == "release":
            return None if self.awaits_release else "The trial is not waiting to be checked after a restore."
        if self.awaits_release and meaning in ("accept", "override"):
            return "The trial was restored from a backup. Check it and release it first, if need be at a lower dose."
        if meaning == "concur" and not self.concurrences:
            return _NOTHING_STANDS
        if meaning == "resume" and not isinstance(halt, Hold):
            after_a_restore = "The committee has no hold to end. To end the hold after the restore, release the trial."
            return after_a_restore if self.awaits_release else "The trial is not on hold."
        if meaning in ("accept", "concur", "resume"):
            return None
        if isinstance(halt, Stop):
            return "The committee has stopped the trial."
        if halt and meaning != "stop":
            return "The trial is on hold. Concur with that, or resume it, if need be at a lower dose."
        if meaning == "override" and facts.stage in ("ended", "stopped"):
            backfill = " To restrict backfill, hold the trial or amend its settings." * facts.advice.is_backfill
            return f"Enrolment has ended, so there is no next dose to override.{backfill}"
        is_over = meaning != "override" and facts.stage in ("completed", "stopped")
        return "The trial has ended already." if is_over else None

    def offer_for(self, meaning: Meaning, amount: float | None, size: int | None, reason: str | None) -> Offer:
        """The terms that such a signature is for. Raises InvalidInput."""
        if refusal := self.refusal_of(meaning):
            raise invalid("meaning", refusal)
        if size is not None and meaning in ("accept", "hold", "stop"):
            raise invalid("cohort_size", "Only an override sets a cohort size.")
        if meaning == "concur":
            return self.concurrence(amount, size).offer
        if meaning == "accept":
            return self._accepted(amount, reason)
        offer = self._overridden(amount, size) if meaning == "override" else self._gone_on_at(meaning, amount, size)
        if not reason:
            what = "a decision" if meaning == "override" else "the trial"
            hint = ": say what you checked it against" * (meaning == "release")
            raise invalid("reason", f"A reason is needed to {meaning} {what}{hint}.")
        return offer

    @property
    def advice(self) -> Offer:
        """As it can be accepted. The decision during a hold is to wait."""
        advice = self.gate.facts.advice
        return advice.with_places(()) if self.halt else advice

    def rulings_against(self, offer: Offer) -> list[Ruling]:
        return [each for each in self.gate.cutting(offer) if isinstance(each, Ruling)]

    def _accepted(self, amount: float | None, reason: str | None) -> Offer:
        advice, live = self.advice, self.gate.resolution
        if amount not in (None, advice.dose or advice.mtd):
            raise invalid("dose_level", "That is not the recommended dose. To pick it, override.")
        is_overridden = live is not None and live.is_override and self.gate.resolved not in (NOBODY, advice)
        if not reason and (is_overridden or self.rulings_against(advice)):
            raise invalid("reason", "A reason is needed to set an override aside. To agree with it, concur.")
        return advice

    def concurrence(self, amount: float | None, size: int | None) -> Concurrence:
        """The one that is meant. Raises InvalidInput."""
        if not (every := self.concurrences):
            raise invalid("meaning", _NOTHING_STANDS)
        facts = self.gate.facts
        at_the_dose = [each for each in every if amount in (None, each.amount)]
        named = [each for each in at_the_dose if size in (None, each.size)]
        if len(named) > 1:  # The advice can be had by accepting it.
            named = [each for each in named if each.offer != facts.advice]
        if len(named) == 1:
            return named[0]
        is_about_the_size = len({each.amount for each in at_the_dose}) == 1
        field, what = ("cohort_size", "cohort size") if is_about_the_size else ("dose_level", "dose")
        if self.halt:
            raise invalid(field, f"To concur with the {self.halt.code} takes no {what}. To go on at one, resume.")
        if len(every) == 1:
            raise invalid(field, f"That is not the {what} of the ruling that stands. To pick it, override.")
        choices = listed([f"{facts.in_words(each.offer)} ({each.backing.names})" for each in every])
        raise invalid(field, f"Clinicians have signed for {choices}. Name the {what} that you concur with.")

    def _overridden(self, amount: float | None, size: int | None) -> Offer:
        facts = self.gate.facts
        if amount is None and size is not None and (amount := self.gate.offer.dose) is None:
            raise invalid("dose_level", "No dose is in force for this size to go with. Name the dose.")
        if amount is None:
            raise invalid("dose_level", f"An override needs a level from 1 to {len(facts.ladder)}, or its amount.")
        if amount not in facts.open_doses:
            closed = "excluded" if amount >= facts.excluded_from else "paused"
            raise invalid("dose_level", f"{facts.name(amount)} is {closed}. No override can pick it.")
        if facts.stage == "completed" and size is not None:
            raise invalid("cohort_size", "The trial is complete, so there is no next cohort.")
        offer = Offer(mtd=amount) if facts.stage == "completed" else self._cohort(amount, size)
        if offer == facts.advice or (size is None and amount == facts.advice.dose):
            raise invalid("dose_level", "That is the recommended dose. To pick it, accept.")
        return offer

    def _gone_on_at(self, meaning: Meaning, amount: float | None, size: int | None) -> Offer:
        if amount is None:
            if size is not None:
                raise invalid("cohort_size", f"To {meaning} takes a cohort size only with a lower dose.")
            return NOBODY
        if meaning in ("hold", "stop"):
            raise invalid("dose_level", f"To {meaning} takes no dose.")
        if amount not in self.doses_to_resume_at:
            raise invalid("dose_level", f"To {meaning} takes only an open dose below the one that would be in force.")
        return self._cohort(amount, size)

    def _cohort(self, amount: float, size: int | None) -> Offer:
        facts = self.gate.facts
        if (size or 1) > facts.room:
            raise invalid("cohort_size", f"The trial has room for {counted(facts.room, 'more patient')}.")
        is_single = facts.is_titrating and amount > max(facts.current, facts.advice.dose or 0)
        return Offer.of(amount, size or min(facts.room, 1 if is_single else facts.cohort_size))
