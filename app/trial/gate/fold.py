"""The fold itself. The package's docstring has the theory."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from math import inf
from typing import NamedTuple, TypeVar

from app.core.caching import cached_property
from app.trial.gate.facts import NOBODY, Cause, Change, Facts, Offer, Places
from app.trial.gate.motions import Motion, Signed, Terms
from app.trial.gate.restraints import (
    OPENED_BY_CHANGES,
    Approval,
    Hold,
    Mismatch,
    Restored,
    Restraint,
    Ruling,
    SourceFailing,
    Stop,
)

RestraintT = TypeVar("RestraintT", bound=Restraint)


class Decided(NamedTuple):
    """A change, with the advice that followed it."""

    facts: Facts
    cause: Cause = "data"
    is_imported: bool = False


class Pulled(NamedTuple):
    ceiling: float | None
    """If the pull failed: the dose that was in force."""


class Checked(NamedTuple):
    mismatch: str | None
    """None once the rows have been rebuilt from a sound log."""


Event = Decided | Signed | Pulled | Checked


@dataclass(frozen=True)
class Gate:
    facts: Facts = field(default_factory=Facts)
    restraints: tuple[Restraint, ...] = ()
    """In the order of their opening."""
    motions: tuple[Motion, ...] = ()
    resolution: Motion | None = None
    signed_closure: float = inf

    @cached_property
    def offer(self) -> Offer:
        """The dose in force: rule 1."""
        return self.resolved if self.resolved != NOBODY else self.cut(self.facts.advice, self.on_the_advice)

    @cached_property
    def resolved(self) -> Offer:
        """What the resolution still opens."""
        return self.cut(self.resolution.terms.left(self.facts), self.restraints) if self.resolution else NOBODY

    @property
    def on_the_advice(self) -> tuple[Restraint, ...]:
        approved = self.resolution.terms.offer.dose if self.resolution else None
        return (*self.restraints, Approval(approved)) if self.facts.needs_approval else self.restraints

    @property
    def halt(self) -> Stop | Hold | None:
        halts: list[Stop | Hold] = [*self.open(Stop), *self.open(Hold)]
        return halts[0] if halts else None

    def cut(self, offer: Offer, restraints: Iterable[Restraint]) -> Offer:
        facts = self.facts
        for restraint in restraints:
            offer = restraint.cut(offer, facts)
        offer = offer.only(lambda amount: amount in facts.open_doses)
        if offer.is_backfill:
            return offer
        room = facts.room if facts.stage == "open" else 0
        return offer.with_places(Places(amount, min(size, room)) for amount, size in offer.places)

    def open(self, kind: type[RestraintT]) -> list[RestraintT]:
        return [each for each in self.restraints if isinstance(each, kind) and not each.is_dormant(self.facts)]

    def cutting(self, offer: Offer) -> list[Restraint]:
        return [each for each in self.restraints if each.cut(offer, self.facts) != offer]

    def lacks(self, motion: Motion) -> int:
        """Signatures. Nothing else says how many are enough."""
        return max(self.facts.signatures_required - len(motion.signers), 0)

    def after(self, event: Event) -> "Gate":
        match event:
            case Decided(facts, cause, is_imported):
                return self._changed(Change(self.facts, facts, cause, self.signed_closure, is_imported))
            case Signed():
                return replace(self._signed(event), signed_closure=self.facts.closed_from)
            case Pulled(ceiling):
                if ceiling is None:
                    return self.without(SourceFailing)
                return self if self.open(SourceFailing) else self.with_restraints(SourceFailing(ceiling))
            case Checked(mismatch):
                found = Mismatch(mismatch or "", is_rebuilt=mismatch is None)
                return self.without(Mismatch)._after_news().with_restraints(found)

    def with_restraints(self, *restraints: Restraint) -> "Gate":
        return replace(self, restraints=tuple(dict.fromkeys((*self.restraints, *restraints))))

    def without(self, kind: type[Restraint]) -> "Gate":
        return replace(self, restraints=tuple(each for each in self.restraints if not isinstance(each, kind)))

    def _swapped(self, old: Restraint, new: Restraint) -> "Gate":
        return replace(self, restraints=tuple(new if each == old else each for each in self.restraints))

    def _after_news(self) -> "Gate":
        return replace(self._secured(), motions=(), resolution=None)

    def _secured(self) -> "Gate":
        """To end a resolution must not loosen. So one that is holding the advice back goes on as a ruling."""
        live = self.resolution
        if live is None or any(each.terms == live.terms for each in self.open(Ruling)):
            return self
        if self.resolved.dose and self.cut(self.facts.advice, self.restraints).places > self.resolved.places:
            return self.with_restraints(Ruling(live.signers, live.reason, terms=live.terms))
        return self

    def _changed(self, change: Change) -> "Gate":
        opened = [each for kind in OPENED_BY_CHANGES for each in kind.opened_by(change)]
        gate = self._secured() if not opened and self._is_routine(change) else self._after_news()
        return Gate(
            change.now,
            tuple(filter(None, (each.after(change) for each in gate.restraints))),
            tuple(each for each in gate.motions if each.outlasts(change)),
            gate.resolution if gate.resolution and gate.resolution.outlasts(change) else None,
            self.signed_closure,
        ).with_restraints(*opened)

    def _is_routine(self, change: Change) -> bool:
        if change.cause != "data" or change.removes_anyone:
            return False
        own = self.resolution.terms.patients(change.now) if self.resolution else []
        for was, now in change.patients:
            outcome, grade, amount = (was.outcome, was.grade, was.amount) if was else ("pending", 0, now.amount)
            has_moved_on = now.outcome == "no_dlt" or (now.outcome == "not_evaluable" and now in own)
            is_expected = now.outcome == outcome or (outcome == "pending" and has_moved_on)
            if not is_expected or now.amount != amount or now.grade > max(grade, 2):
                return False
        enrolled = Counter(each.amount for each in change.newcomers if each.outcome != "not_evaluable")
        return enrolled <= Counter(dict(self.offer.places))

    def _signed(self, signed: Signed) -> "Gate":
        gate = self._withdrawn(signed)
        if signed.meaning in ("hold", "stop"):
            return gate._after_news().with_restraints((Hold() if signed.meaning == "hold" else Stop()).joined(signed))
        if signed.meaning == "concur" and (halt := self.halt):
            return gate._swapped(halt, halt.joined(signed))
        if signed.meaning == "release":
            gate = gate.without(Restored).with_restraints(*[Restored(is_released=True)] * bool(self.facts.missing))
            if signed.offer == NOBODY:
                return gate
        return gate._ruled(signed)._moved(signed)

    def _withdrawn(self, signed: Signed) -> "Gate":
        """A clinician backs only their latest."""
        motions = (
            replace(each, signers=tuple(one for one in each.signers if one.username != signed.signer.username))
            for each in self.motions
        )
        return replace(self, motions=tuple(each for each in motions if each.signers))

    def _ruled(self, signed: Signed) -> "Gate":
        """Rule 2. The ruling opens first, so that its news does not end its own signature."""
        facts, offer = self.facts, signed.offer
        for ruling in self.open(Ruling):
            if ruling.terms.are(offer, facts) or (signed.meaning == "concur" and self.allowed_by(ruling) == offer):
                return self._swapped(ruling, replace(ruling.joined(signed), new_dlts=0))
        is_lower = signed.meaning in ("resume", "release") and offer != NOBODY  # A hold may hide the advice.
        if signed.meaning in ("accept", "concur") or not (is_lower or Ruling.is_opened_by(offer, facts)):
            return self
        return self._after_news().with_restraints(Ruling(terms=Terms.of(offer, facts)).joined(signed))

    def allowed_by(self, ruling: Ruling) -> Offer | None:
        """The advice, as the rulings leave it. None if that is lower than this ruling, which then has no say."""
        allowed, ruled = self.cut(self.facts.advice, self.open(Ruling)), ruling.terms.offer
        return allowed if allowed.dose in (None, ruled.dose) and allowed.mtd == ruled.mtd else None

    def _moved(self, signed: Signed) -> "Gate":
        facts, offer, resumes = self.facts, signed.offer, signed.meaning == "resume"
        fresh = Motion(terms=Terms.of(offer, facts), resumes=resumes, is_override=offer != facts.advice)
        same = next((each for each in self.motions if each.resumes == resumes and each.terms.are(offer, facts)), fresh)
        motion, others = same.joined(signed), tuple(each for each in self.motions if each is not same)
        live = self.resolution
        joined = live.joined(signed) if live and live.terms.are(offer, facts) else None
        if self.lacks(motion):
            return replace(self, motions=(*others, motion), resolution=joined or live)
        # Rule 3. A motion's dose may have been paused since, and terms that dose nobody lift nothing.
        lifted = [each for each in self.cutting(self.cut(offer, ())) if each.yields_to(motion)]
        ended = lifted + [*self.open(Hold)] * resumes
        kept = tuple(each for each in self.restraints if each not in ended)
        return Gate(facts, kept, (), None if resumes and offer == NOBODY else joined or motion, self.signed_closure)
