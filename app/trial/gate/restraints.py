"""Each thing that can stand between the advice and a patient: what opens it, what it allows, what ends it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from app.core.wording import counted
from app.trial.gate.facts import NOBODY, Change, Facts, HoldingDoubt, Offer, Places
from app.trial.gate.motions import Backing, Terms


def enough_sign(facts: Facts) -> str:
    return "a clinician signs" if facts.signatures_required == 1 else f"{facts.signatures_required} clinicians sign"


class Restraint:
    """By default it allows nobody, until a resolution ends it."""

    code: ClassVar[str]

    @classmethod
    def opened_by(cls, change: Change) -> Iterator[Self]:
        yield from ()

    def cut(self, offer: Offer, facts: Facts) -> Offer:
        return offer.with_places(())

    def after(self, change: Change) -> Self | None:
        """None if this change is its own ending."""
        return self

    def yields_to(self, resolution: Backing) -> bool:
        return True

    def is_dormant(self, facts: Facts) -> bool:
        """It cuts nothing and is not shown, but a correction would bring it back."""
        return False

    def message(self, facts: Facts) -> str:
        raise NotImplementedError

    def ends_by(self, facts: Facts) -> str:
        needed = facts.signatures_required
        who = "a clinician signs for" if needed == 1 else f"{needed} clinicians agree on"
        return f"The wait ends when {who} the next dose."


@dataclass(frozen=True)
class Stop(Backing, Restraint):
    code = "stop"

    def cut(self, offer: Offer, facts: Facts) -> Offer:
        return NOBODY

    def yields_to(self, resolution: Backing) -> bool:
        return False

    def message(self, facts: Facts) -> str:
        return f"{self.names} stopped the trial."

    def ends_by(self, facts: Facts) -> str:
        return "Nothing ends this."


@dataclass(frozen=True)
class Hold(Backing, Restraint):
    code = "hold"

    def yields_to(self, resolution: Backing) -> bool:
        return False

    def message(self, facts: Facts) -> str:
        return f"{self.names} put the trial on hold."

    def ends_by(self, facts: Facts) -> str:
        return f"It ends when {enough_sign(facts)} to resume{' on the same terms' * (facts.signatures_required > 1)}."


@dataclass(frozen=True, kw_only=True)
class Ruling(Backing, Restraint):
    code = "ruling"
    terms: Terms
    new_dlts: int = 0
    """Since its last signature."""

    @staticmethod
    def is_opened_by(offer: Offer, facts: Facts) -> bool:
        if offer.mtd is not None:
            return offer.mtd < (facts.advice.mtd or 0)
        return offer.dose is not None and offer != facts.advice and offer.dose <= (facts.advice.dose or facts.current)

    def cut(self, offer: Offer, facts: Facts) -> Offer:
        ruled, mtd = self.terms.offer.dose, self.terms.offer.mtd
        if ruled is None:  # Should the trial reopen, an MTD still caps the dose.
            capped = offer.only(lambda amount: amount <= (mtd or 0))
            return capped._replace(mtd=offer.mtd and mtd and min(offer.mtd, mtd))
        if self.terms.are_fulfilled(facts):
            return offer
        left = sum(each.patients for each in self.terms.left(facts).places)
        if (offer.dose or 0) > ruled:
            return Offer.of(ruled, left)
        allowed = offer.only(lambda amount: amount <= ruled).places
        return offer.with_places(Places(at, min(size, left) if at == ruled else size) for at, size in allowed)

    def after(self, change: Change) -> Self | None:
        if (newcomers := change.newcomers) and self.terms.are_fulfilled(change.before):
            without_them = replace(change.now, patients=change.now.patients.difference(newcomers))
            if self.terms.are_fulfilled(without_them):
                return None
        return replace(self, terms=self.terms.after(change), new_dlts=self.new_dlts + change.new_dlts)

    def yields_to(self, resolution: Backing) -> bool:
        return bool(resolution.reason)

    def is_dormant(self, facts: Facts) -> bool:
        if self.terms.offer.mtd is not None:
            return facts.stage == "stopped"
        return facts.stage in ("completed", "stopped") or self.terms.are_fulfilled(facts)

    def message(self, facts: Facts) -> str:
        return f"{self.names} ruled: {facts.in_words(self.terms.offer)}, and nothing higher."

    def ends_by(self, facts: Facts) -> str:
        own = "those patients are evaluable, or when " * (self.terms.offer.mtd is None)
        within = " They can also override to a dose that it allows." * (not own and facts.stage == "open")
        return f"It ends when {own}{enough_sign(facts)} for more, with a reason.{within}"


@dataclass(frozen=True)
class FatalToxicity(Restraint):
    code = "fatal_toxicity"
    key: str
    name: str
    amount: float

    @classmethod
    def opened_by(cls, change: Change) -> Iterator[Self]:
        died = (now for was, now in change.patients if now.grade == 5 and not (was and was.grade == 5))
        return (cls(each.key, each.name, each.amount) for each in died)

    def after(self, change: Change) -> Self | None:
        """To remove the record corrects no grade. Nor does an import, whose file may only be older than the death."""
        is_corrected = any(now.key == self.key and now.grade < 5 for _, now in change.patients)
        return None if is_corrected and not change.is_imported else self

    def is_on_record(self, facts: Facts) -> bool:
        return self.key in facts.by_key and facts.by_key[self.key].grade == 5

    def message(self, facts: Facts) -> str:
        if self.is_on_record(facts):
            patient = facts.by_key[self.key]
            return f"A fatal toxicity is recorded for {patient.name}, at {facts.name(patient.amount)}."
        dose = facts.name(self.amount)
        return f"A fatal toxicity was recorded for {self.name}, at {dose}. That has since been removed from the record."


@dataclass(frozen=True)
class SentinelToxicity(Restraint):
    code = "sentinel_toxicity"
    amount: float

    @staticmethod
    def _sentinels(facts: Facts) -> set[tuple[float, str]]:
        """The dose and the key of each who has a DLT or grade 4, and has not been followed."""
        if not facts.has_sentinels:
            return set()
        toxic = (each for each in facts.patients if each.outcome == "dlt" or each.grade >= 4)
        counting = [each for each in facts.patients if each.outcome != "not_evaluable"]
        alone = (one for one in toxic if all(each == one or each.amount != one.amount for each in counting))
        return {(each.amount, each.key) for each in alone}

    @classmethod
    def opened_by(cls, change: Change) -> Iterator[Self]:
        return (cls(amount) for amount, _ in sorted(cls._sentinels(change.now) - cls._sentinels(change.before)))

    def cut(self, offer: Offer, facts: Facts) -> Offer:
        return offer.only(lambda amount: amount < self.amount)

    def message(self, facts: Facts) -> str:
        dose = facts.name(self.amount)
        return f"A DLT or grade 4 was recorded for the sentinel patient at {dose}, so nobody gets {dose} or more."

    def ends_by(self, facts: Facts) -> str:
        return f"It ends when {enough_sign(facts)} for {facts.name(self.amount)} or more. They can also go lower."


@dataclass(frozen=True)
class Reopening(Restraint):
    code = "reopening"
    amount: float
    """The lowest that was closed. 0 for the whole trial."""

    @classmethod
    def opened_by(cls, change: Change) -> Iterator[Self]:
        before, now = change.before, change.now
        is_amended = change.cause in ("amendment", "withdrawal")
        closed = before.closed_from if is_amended else max(before.closed_from, change.signed_closure)
        if change.cause == "withdrawal" and before.stage != "open" == now.stage:
            yield cls(0)
        elif closed < now.closed_from:
            yield cls(closed)

    def cut(self, offer: Offer, facts: Facts) -> Offer:
        return offer.only(lambda amount: amount < self.amount)

    def _reopened(self, facts: Facts) -> list[float]:
        return [amount for amount in facts.open_doses if amount >= self.amount and facts.stage != "stopped"]

    def is_dormant(self, facts: Facts) -> bool:
        return not self._reopened(facts)

    def message(self, facts: Facts) -> str:
        if not self.amount:
            return "A change has reopened the trial, which had ended."
        return f"A change has reopened what was closed, so nobody gets {facts.name(self._reopened(facts)[0])} or more."

    def ends_by(self, facts: Facts) -> str:
        return f"It ends when {enough_sign(facts)} for such a dose." if self.amount else super().ends_by(facts)


@dataclass(frozen=True)
class SourceFailing(Restraint):
    code = "source_failing"
    ceiling: float

    def cut(self, offer: Offer, facts: Facts) -> Offer:
        return offer.only(lambda amount: amount <= self.ceiling and not offer.is_backfill)

    def after(self, change: Change) -> Self | None:
        """Once a lower dose has been given, to go back is a rise."""
        return replace(self, ceiling=min(self.ceiling, change.now.current)) if change.newcomers else self

    def message(self, facts: Facts) -> str:
        limit = facts.name(self.ceiling)
        return f"The sync with REDCap is failing, so the dose may not rise above {limit}, and nobody is backfilled."

    def ends_by(self, facts: Facts) -> str:
        return f"It ends with a whole pull, or when {enough_sign(facts)} for more."


@dataclass(frozen=True)
class ImportDoubt(Restraint):
    code = "import_doubt"
    doubt: HoldingDoubt
    ceiling: float

    @classmethod
    def opened_by(cls, change: Change) -> Iterator[Self]:
        known = {each.id for each in change.before.doubts}
        return (cls(doubt, change.now.current) for doubt in sorted(change.now.doubts) if doubt.id not in known)

    def cut(self, offer: Offer, facts: Facts) -> Offer:
        highest = min(self.ceiling, facts.current, self.doubt.if_real)
        return offer.only(lambda amount: amount <= highest and not self.doubt.is_death)

    def after(self, change: Change) -> Self | None:
        return next((replace(self, doubt=each) for each in change.now.doubts if each.id == self.doubt.id), None)

    def message(self, facts: Facts) -> str:
        limit, if_real = "the dose may not rise", self.doubt.if_real
        if if_real < min(self.ceiling, facts.current):
            limit = f"the dose waits: with that DLT, the design would {'go lower' if if_real else 'dose nobody'}"
        effect = f", so {'nobody is dosed' if self.doubt.is_death else limit}" * (facts.stage == "open")
        return f"An import is in doubt{effect}. {self.doubt.message}"

    def ends_by(self, facts: Facts) -> str:
        return (
            f"It ends when someone settles it with a reason, or when {enough_sign(facts)} for a dose that it forbids."
        )


@dataclass(frozen=True)
class Restored(Restraint):
    code = "restore"
    is_released: bool = False

    @classmethod
    def opened_by(cls, change: Change) -> Iterator[Self]:
        if change.cause == "restore":
            yield cls()

    def cut(self, offer: Offer, facts: Facts) -> Offer:
        return offer if self.is_dormant(facts) else offer.with_places(())

    def after(self, change: Change) -> Self | None:
        return None if change.cause == "restore" else self

    def yields_to(self, resolution: Backing) -> bool:
        return self.is_released

    def is_dormant(self, facts: Facts) -> bool:
        return self.is_released and not facts.missing

    def message(self, facts: Facts) -> str:
        if self.is_released:
            return " ".join(["The trial lacks what the restore lost.", *facts.missing])
        lost = f"data, amendments and rulings from after {facts.backed_up_at}"
        return f"The trial was restored from a backup, and may lack {lost}."

    def ends_by(self, facts: Facts) -> str:
        if self.is_released:
            return f"It ends when nothing is missing, or when {enough_sign(facts)} for a dose."
        return "A clinician must check it, and release it."


@dataclass(frozen=True)
class Mismatch(Restraint):
    code = "unverified"
    detail: str
    is_rebuilt: bool = False

    def cut(self, offer: Offer, facts: Facts) -> Offer:
        return NOBODY

    def yields_to(self, resolution: Backing) -> bool:
        return self.is_rebuilt

    def message(self, facts: Facts) -> str:
        if self.is_rebuilt:
            return "The stored trial did not agree with its audit log, and has been rebuilt from it."
        return f"The stored trial was found not to agree with its audit log. {self.detail}"

    def ends_by(self, facts: Facts) -> str:
        if self.is_rebuilt:
            return super().ends_by(facts)
        return f"It ends once the operator has rebuilt the trial from a sound log, and {enough_sign(facts)} for a dose."


@dataclass(frozen=True)
class NoAdvice(Restraint):
    code = "unverified"

    @classmethod
    def opened_by(cls, change: Change) -> Iterator[Self]:
        if change.before.has_advice and not change.now.has_advice:
            yield cls()

    def cut(self, offer: Offer, facts: Facts) -> Offer:
        return NOBODY

    def after(self, change: Change) -> Self | None:
        return None if change.now.has_advice else self

    def yields_to(self, resolution: Backing) -> bool:
        return False

    def message(self, facts: Facts) -> str:
        return "The trial's design has given no advice on its present data, as the server could not run it."

    def ends_by(self, facts: Facts) -> str:
        return "It ends when the operator restarts the server with the design installed."


@dataclass(frozen=True)
class Approval(Restraint):
    """The protocol's `needs_approval`. It cuts the advice alone, and never a resolution."""

    code = "needs_approval"
    approved: float | None
    """The dose of the live resolution."""

    def cut(self, offer: Offer, facts: Facts) -> Offer:
        return offer.only(lambda amount: offer.is_backfill and amount < (self.approved or 0))

    def message(self, facts: Facts) -> str:
        return f"This protocol needs {counted(facts.signatures_required, 'signature')} before each cohort is dosed."


OPENED_BY_CHANGES = (Restored, NoAdvice, FatalToxicity, SentinelToxicity, Reopening, ImportDoubt)
