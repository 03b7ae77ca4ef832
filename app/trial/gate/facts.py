"""All that the gate knows of a trial, apart from its signatures."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from math import inf
from typing import Literal, NamedTuple

from app.core.caching import cached_property
from app.core.doses import Dose
from app.core.subjects import Outcome
from app.core.wording import counted, number


class Places(NamedTuple):
    amount: float
    patients: int


class Offer(NamedTuple):
    places: tuple[Places, ...] = ()
    """The first gets the next patient. Only backfill has several."""
    is_backfill: bool = False
    mtd: float | None = None

    @classmethod
    def of(cls, amount: float, patients: int) -> "Offer":
        return cls().with_places([Places(amount, patients)])

    @property
    def dose(self) -> float | None:
        """Of the next cohort, which backfill is not."""
        return self.places[0].amount if self.places and not self.is_backfill else None

    def with_places(self, places: Iterable[Places]) -> "Offer":
        kept = tuple(each for each in places if each.patients > 0)
        return Offer(kept, self.is_backfill and bool(kept), self.mtd)

    def only(self, is_allowed: Callable[[float], bool]) -> "Offer":
        return self.with_places(each for each in self.places if is_allowed(each.amount))


NOBODY = Offer()


class Patient(NamedTuple):
    key: str
    amount: float
    outcome: Outcome
    grade: int = 0
    """The worst so far."""
    name: str = ""


class HoldingDoubt(NamedTuple):
    """A source shows something that bears on it, and that was not stored."""

    id: str
    message: str
    is_death: bool = False
    if_real: float = inf
    """For a DLT: the highest dose that the design would then give."""


@dataclass(frozen=True)
class Facts:
    advice: Offer = NOBODY
    stage: Literal["open", "ended", "completed", "stopped"] = "open"
    """`ended`: no cohort is left, but outcomes are pending."""
    current: float = 0
    """The latest cohort's dose, or else the first dose."""
    open_doses: tuple[float, ...] = ()
    """Neither excluded nor paused."""
    excluded_from: float = inf
    room: int = 0
    patients: frozenset[Patient] = frozenset()
    doubts: frozenset[HoldingDoubt] = frozenset()
    missing: tuple[str, ...] = ()
    """In words: what a restore is known to have lost, and the trial does not have again."""
    has_advice: bool = True
    """False while the design cannot be asked."""
    cohort_size: int = 3
    signatures_required: int = 1
    needs_approval: bool = False
    has_sentinels: bool = False
    is_titrating: bool = False
    ladder: tuple[Dose, ...] = field(default=(), compare=False)
    backed_up_at: str = field(default="the backup", compare=False)
    """These two are for words alone."""

    @cached_property
    def by_key(self) -> dict[str, Patient]:
        return {each.key: each for each in self.patients}

    @property
    def closed_from(self) -> float:
        return 0 if self.stage == "stopped" else self.excluded_from

    def name(self, amount: float) -> str:
        """A withdrawn amendment may have taken it off the ladder."""
        off_the_ladder = " ".join([number(amount), *(dose.unit for dose in self.ladder[:1])])
        return next((str(dose) for dose in self.ladder if dose.amount == amount), off_the_ladder)

    def in_words(self, offer: Offer) -> str:
        if offer.mtd is not None:
            return f"an MTD of {self.name(offer.mtd)}"
        if not offer.places:
            return "nobody"
        dose, patients = self.name(offer.places[0].amount), counted(offer.places[0].patients, "patient")
        return f"backfill at {dose}" if offer.is_backfill else f"{dose} for {patients}"


Cause = Literal["data", "correction", "amendment", "withdrawal", "restore"]
"""`data` leaves it to the patients' records to show whether it is news. A `withdrawal` may also be a restart."""


@dataclass(frozen=True)
class Change:
    before: Facts
    now: Facts
    cause: Cause
    signed_closure: float
    """The lowest dose that was closed when a clinician last signed."""
    is_imported: bool = False

    @cached_property
    def patients(self) -> list[tuple[Patient | None, Patient]]:
        """Those who are new or altered, each as they were and as they are."""
        return [(self._as_they_were.get(each.key), each) for each in sorted(self.now.patients - self.before.patients)]

    @cached_property
    def _as_they_were(self) -> dict[str, Patient]:
        return {each.key: each for each in self.before.patients - self.now.patients}

    @property
    def removes_anyone(self) -> bool:
        return bool(self._as_they_were.keys() - {now.key for _, now in self.patients})

    @property
    def newcomers(self) -> list[Patient]:
        return [now for was, now in self.patients if was is None]

    @property
    def new_dlts(self) -> int:
        return sum(now.outcome == "dlt" and (was is None or was.outcome != "dlt") for was, now in self.patients)
