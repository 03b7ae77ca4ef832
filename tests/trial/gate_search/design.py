"""A toy trial of three doses. One DLT de-escalates, and two exclude the dose."""

from functools import lru_cache
from math import inf
from typing import NamedTuple

from app.trial.gate.facts import Facts, HoldingDoubt, Offer, Patient, Places

DOSES = (10, 20, 40)
BACKFILL_CAP = 3
OUTCOMES = {"P": "pending", "N": "no_dlt", "T": "dlt", "X": "not_evaluable"}


class Subject(NamedTuple):
    number: int
    dose: int
    outcome: str = "P"
    grade: int = 0
    is_backfill: bool = False


class Protocol(NamedTuple):
    signatures: int = 2
    needs_approval: bool = False
    closed_from: float = inf
    most_patients: int = 12
    cohort_size: int = 2
    has_sentinels: bool = False
    has_backfill: bool = False


class Verdict(NamedTuple):
    advice: Offer
    stage: str
    open_doses: tuple
    excluded_from: float


class Trial(NamedTuple):
    protocol: Protocol
    subjects: tuple = ()
    numbered: int = 0
    """So that nobody gets a voided patient's number."""
    voided: Subject | None = None
    before_amendment: Protocol | None = None
    doubts: frozenset = frozenset()
    """Of "a DLT" and "a death"."""
    had_before_restore: int = 0
    last_verdict: Verdict | None = None
    """Set while the design is missing."""

    @property
    def current(self):
        return next((each.dose for each in reversed(self.subjects) if not each.is_backfill), DOSES[0])

    @property
    def room(self):
        return max(self.protocol.most_patients - sum(each.outcome != "X" for each in self.subjects), 0)

    @property
    def is_missing_patients(self):
        return len(self.subjects) < self.had_before_restore


@lru_cache(maxsize=50_000)
def verdict_on(trial):
    if trial.last_verdict:
        return trial.last_verdict
    at = {
        dose: [each.outcome for each in trial.subjects if each.dose == dose and each.outcome != "X"] for dose in DOSES
    }
    excluded_from = min([trial.protocol.closed_from, *(dose for dose in DOSES if at[dose].count("T") > 1)])
    paused_from = min([inf, *(dose for dose in DOSES[1:] if {"T", "P"} <= set(at[dose]))])
    open_doses = tuple(dose for dose in DOSES if dose < min(excluded_from, paused_from))
    if not open_doses:
        advice, stage = Offer(), "stopped"
    elif trial.room:
        advice, stage = _next_patients(trial, at, open_doses), "open"
    elif any("P" in outcomes for outcomes in at.values()):
        advice, stage = Offer(), "ended"
    else:
        tolerated = [dose for dose in open_doses if at[dose] and "T" not in at[dose]]
        advice, stage = Offer(mtd=max(tolerated, default=DOSES[0])), "completed"
    return Verdict(advice, stage, open_doses, excluded_from)


def _next_patients(trial, at, open_doses):
    protocol, current = trial.protocol, trial.current
    here, size = at[current], protocol.cohort_size
    lower = [dose for dose in open_doses if dose < current]

    def cohort(dose, places):
        return Offer((Places(dose, 1 if protocol.has_sentinels and not at[dose] else min(places, trial.room)),))

    if lower and ("T" in here or current not in open_doses):
        return cohort(lower[-1], size)
    if current not in open_doses:
        return cohort(open_doses[-1], size)
    if (not here or len(here) % size) and not (protocol.has_sentinels and here == ["P"]):
        return cohort(current, size - len(here) % size)
    if "P" in here:
        spare = [Places(dose, BACKFILL_CAP - len(at[dose])) for dose in reversed(lower) if protocol.has_backfill]
        places = tuple(each for each in spare if each.patients > 0)
        return Offer(places, bool(places))
    higher = [dose for dose in open_doses if dose > current and "T" not in here]
    return cohort(higher[0] if higher else current, size)


@lru_cache(maxsize=50_000)
def facts_of(trial):
    verdict, protocol = verdict_on(trial), trial.protocol
    return Facts(
        **verdict._asdict(),
        current=trial.current,
        room=trial.room,
        patients=frozenset(
            Patient(str(each.number), each.dose, OUTCOMES[each.outcome], each.grade) for each in trial.subjects
        ),
        doubts=frozenset(HoldingDoubt(each, each, each == "a death") for each in trial.doubts),
        missing=("A patient is missing.",) * trial.is_missing_patients,
        has_advice=trial.last_verdict is None,
        cohort_size=protocol.cohort_size,
        signatures_required=protocol.signatures,
        needs_approval=protocol.needs_approval,
        has_sentinels=protocol.has_sentinels,
    )
