"""Terms that clinicians have signed, and how patients use them up."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from app.core.wording import listed
from app.trial.gate.facts import Change, Facts, Offer, Patient, Places
from app.trial.records import Caution, Meaning

_COUNTING_LEAST = ("not_evaluable", "pending", "dlt", "no_dlt")


class Signer(NamedTuple):
    username: str
    full_name: str


class Signed(NamedTuple):
    signer: Signer
    meaning: Meaning
    offer: Offer
    reason: str | None = None
    cautions: tuple[Caution, ...] = ()


@dataclass(frozen=True)
class Backing:
    """Who stands behind something, and why."""

    signers: tuple[Signer, ...] = ()
    reason: str | None = None
    cautions: tuple[Caution, ...] = ()

    @property
    def names(self) -> str:
        return listed([each.full_name for each in self.signers])

    def joined(self, signed: Signed) -> Self:
        is_new = all(each.username != signed.signer.username for each in self.signers)
        return replace(
            self,
            signers=(*self.signers, signed.signer) if is_new else self.signers,
            reason=self.reason or signed.reason,
            cautions=signed.cautions or self.cautions,
        )


class Terms(NamedTuple):
    offer: Offer
    earlier: frozenset[str]
    """The keys of the patients whom the trial already had."""
    removed: frozenset[tuple[str, float]] = frozenset()
    """The key and the last dose of each of those who has since gone, and had taken a place."""
    taken: int = 0
    """The places that were taken at the latest such removal, which does not open them again."""

    @classmethod
    def of(cls, offer: Offer, facts: Facts) -> "Terms":
        return cls(offer, frozenset(facts.by_key))

    def after(self, change: Change) -> "Terms":
        counted = (each for each in change.before.patients if each.outcome != "not_evaluable")
        known = self.removed.union((each.key, each.amount) for each in counted if each.key in self.earlier)
        removed = frozenset(each for each in known if each[0] not in change.now.by_key)
        if not removed - self.removed:
            return self._replace(removed=removed)
        taken = sum(each.outcome != "not_evaluable" for each in self.patients(change.before))
        return self._replace(removed=removed, taken=max(taken, self.taken))

    def patients(self, facts: Facts) -> list[Patient]:
        """Its own. Where earlier ones have gone, as many newcomers may be those same patients, entered again."""
        own = []
        for amount, _ in self.offer.places:
            new = [each for each in facts.patients if each.amount == amount and each.key not in self.earlier]
            new.sort(key=lambda each: (_COUNTING_LEAST.index(each.outcome), each.key))
            not_evaluable = sum(each.outcome == "not_evaluable" for each in new)
            gain = len(new) - not_evaluable - sum(last == amount for _, last in self.removed)
            own += new[: not_evaluable + max(gain, self.taken)]
        return own

    def left(self, facts: Facts, taken_by: tuple[str, ...] = ("pending", "dlt", "no_dlt")) -> Offer:
        taken = [each.amount for each in self.patients(facts) if each.outcome in taken_by]
        return self.offer.with_places(Places(amount, size - taken.count(amount)) for amount, size in self.offer.places)

    def are_fulfilled(self, facts: Facts) -> bool:
        """Only by a net gain. Whoever came before a removal took a place, but may still be a duplicate."""
        in_doubt = self._replace(taken=0)
        return bool(self.offer.places) and not in_doubt.left(facts, ("dlt", "no_dlt")).places

    def are(self, offer: Offer, facts: Facts) -> bool:
        """Whether to sign this offer now is to sign these terms. A wait is not a cohort that has filled."""
        return self.left(facts) == offer and bool(offer.places) == bool(self.offer.places)


@dataclass(frozen=True, kw_only=True)
class Motion(Backing):
    terms: Terms
    resumes: bool = False
    is_override: bool = False

    def outlasts(self, change: Change) -> bool:
        """A routine change."""
        before, now = change.before, change.now
        if self.terms.offer.is_backfill:
            return self.terms.left(now) == now.advice  # Backfill is the design's to open.
        if self.terms.are_fulfilled(now):
            return False
        if (before.advice.dose, before.advice.mtd, before.stage) == (now.advice.dose, now.advice.mtd, now.stage):
            return True
        changed = {each for _, each in change.patients}
        return bool(changed) and changed <= set(self.terms.patients(now))
