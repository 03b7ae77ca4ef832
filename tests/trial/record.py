"""The test's own account of what it sent, and what the rules then allow at most. It imports nothing of the gate.

It is no second gate. It ends a signature only on what is surely news, and a wait on anything that may be a resolution.
So it allows no less than the rules do, and whatever goes beyond it is a fault.
"""

from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

EVALUABLE = ("dlt", "no_dlt")
COUNTING = (*EVALUABLE, "pending")


class Patient(NamedTuple):
    amount: float
    outcome: str
    grade: int


@dataclass(frozen=True)
class Offer:
    """Doses are amounts, which no amendment shifts."""

    dose: float | None = None
    size: int = 0
    backfill: tuple[tuple[float, int], ...] = ()
    mtd: float | None = None

    @classmethod
    def of(cls, dose, size, backfill=(), mtd=None):
        backfill = tuple((each.dose.amount, each.open) for each in backfill)
        return cls(dose and dose.amount, (dose and size) or 0, backfill, mtd and mtd.amount)

    @classmethod
    def in_force(cls, in_force):
        return cls.of(in_force.dose, in_force.patients, in_force.backfill, in_force.mtd)

    @classmethod
    def advised(cls, decision):
        return cls.of(decision.advice.next_dose, decision.next_cohort_size, decision.backfill, decision.advice.mtd)

    @property
    def places(self):
        return {self.dose: self.size} if self.dose and self.size else dict(self.backfill)

    def __str__(self):
        places = ", ".join(f"{size} at {amount:g} mg" for amount, size in self.places.items())
        return f"MTD {self.mtd:g} mg" if self.mtd else f"{'backfill ' * bool(self.backfill)}{places or 'nobody'}"

    def exceeds(self, other):
        """A higher dose, more places at it, or somebody where there was nobody."""
        mine, theirs = (max(each.places.items(), default=(0, 0)) for each in (self, other))
        return mine > theirs


@dataclass(frozen=True)
class Signature:
    username: str
    resumes: bool
    terms: Offer
    earlier: frozenset[str]
    """The patients whom the trial already had."""


class Record:
    def __init__(self, signatures_required, needs_approval):
        self.versions = [{"signatures_required": signatures_required, "needs_approval": needs_approval}]
        self.patients = {}
        self.is_held = self.is_stopped = False
        self.deaths = set()
        """Those whose grade 5 is not corrected."""
        self.unweighed = set()
        """Those of them since whom no resolution has dosed anybody."""
        self.latest = {}
        """Each clinician's latest signature since the news."""
        self.run = []
        """The signatures for the same terms that came last, with nothing in between."""
        self.agreed = []
        """What enough clinicians have signed since the news."""
        self.ended = []
        """What they had signed before it."""
        self.rulings = []
        self.chosen = set()
        """Each dose that a clinician has ever signed for."""

    @property
    def required(self):
        return self.versions[-1]["signatures_required"]

    @property
    def needs_approval(self):
        return self.versions[-1]["needs_approval"]

    def own(self, signature, outcomes):
        """How many patients with these outcomes have come since, at each dose."""
        later = (each for key, each in self.patients.items() if key not in signature.earlier)
        return Counter(each.amount for each in later if each.outcome in outcomes)

    def left(self, signature):
        terms, taken = signature.terms, self.own(signature, COUNTING)
        backfill = tuple((amount, size - taken[amount]) for amount, size in terms.backfill if size > taken[amount])
        return replace(terms, size=max(terms.size - taken[terms.dose], 0), backfill=backfill)

    def is_fulfilled(self, signature):
        return self.own(signature, EVALUABLE)[signature.terms.dose] >= signature.terms.size > 0

    def news(self):
        self.ended += self.agreed
        self.latest, self.run, self.agreed = {}, [], []

    def amended(self, changes):
        self.versions.append({name: changes.get(name, value) for name, value in self.versions[-1].items()})
        self.news()

    def withdrawn(self):
        self.versions.pop()
        self.news()

    def changed(self, patients, offer, has_new_advice):
        """`patients` are all that the trial now has, and `offer` is what was open to the new ones."""
        before, self.run = self.patients, []
        changed = {key: each for key, each in patients.items() if before.get(key) != each}
        newcomers = [each for key, each in changed.items() if key not in before]
        if newcomers:
            self.rulings = [each for each in self.rulings if not self.is_fulfilled(each)]
        self.patients = patients
        for key, each in changed.items():
            if each.grade < 5:
                self.deaths.discard(key)
                self.unweighed.discard(key)
            elif key not in before or before[key].grade < 5:
                self.deaths.add(key)
                self.unweighed.add(key)
        enrolled = Counter(each.amount for each in newcomers if each.outcome in COUNTING)
        is_news = any(_is_news(before.get(key), each) for key, each in changed.items())
        if is_news or before.keys() - patients.keys() or not enrolled <= Counter(offer.places):
            self.news()

        def stands(signature):
            is_through_its_own = all(
                key not in signature.earlier and each.amount in signature.terms.places for key, each in changed.items()
            )
            return not self.is_fulfilled(signature) and (is_through_its_own or not has_new_advice)

        self.latest = {name: each for name, each in self.latest.items() if stands(each)}
        self.ended += [each for each in self.agreed if not stands(each)]
        self.agreed = [each for each in self.agreed if stands(each)]

    def halted(self, meaning):
        self.is_held, self.is_stopped = meaning == "hold", meaning == "stop"
        self.news()

    def joined_the_halt(self, username):
        self.latest.pop(username, None)
        self.run = []

    def signed(self, username, terms, *, resumes, is_ruling):
        """Whether it `maybe` or `surely` makes a resolution, or None."""
        signature = Signature(username, resumes, terms, frozenset(self.patients))
        if is_ruling and terms.dose not in self.chosen:
            self.news()
        if is_ruling and all(self.left(each) != terms for each in self.rulings):
            self.rulings.append(signature)
        self.chosen.add(terms.dose)

        def is_the_same(other):
            return (other.resumes, self.left(other)) == (resumes, terms)

        self.latest[username] = signature
        self.run = [*self.run, signature] if all(map(is_the_same, self.run)) else [signature]
        if sum(map(is_the_same, self.latest.values())) < self.required:
            return None
        self.agreed.append(signature)
        self.is_held &= not resumes
        if terms.places:
            self.unweighed.clear()
        self.rulings = [each for each in self.rulings if not terms.exceeds(self.cap(each))]
        if len({each.username for each in self.run}) < self.required:
            return "maybe"
        self.latest = {name: each for name, each in self.latest.items() if is_the_same(each)}
        self.agreed = [each for each in self.agreed if self.left(each) == terms]
        return "surely"

    def cap(self, ruling):
        """The most that it allows. Patients who have gone may be among the new ones, entered again."""
        gone = len(ruling.earlier - self.patients.keys())
        size = min(self.left(ruling).size + gone, ruling.terms.size)
        return Offer(ruling.terms.dose, size) if size else Offer(ruling.terms.dose - 1e-6, 10**6)

    def has_agreed_to(self, offer):
        left = map(self.left, self.agreed)
        return any(each.dose == offer.dose and each.size >= offer.size for each in left)


def _is_news(was, now):
    was = was or Patient(now.amount, "pending", 0)
    has_moved_on = was.outcome == "pending" and now.outcome != "dlt"
    return not (now.outcome == was.outcome or has_moved_on) or not was.grade <= now.grade <= max(was.grade, 2)
