"""What the gate is told of cohorts, decisions and doubts."""

from collections.abc import Iterable
from dataclasses import replace
from math import inf

from app.core.backfill import BackfillPlaces
from app.core.cohorts import Cohort
from app.core.doses import Dose
from app.core.protocol import Protocol
from app.core.safety.rules import sentinel
from app.trial.doubts import Doubt
from app.trial.gate.facts import NOBODY, Facts, HoldingDoubt, Offer, Patient, Places
from app.trial.records import LoggedDecision
from app.trial.restored import when


def holding(doubt: Doubt, decision: LoggedDecision) -> HoldingDoubt:
    if_real = decision.open_warnings.dose_if_doubts_are_real if doubt.kind == "dlt" else None
    return HoldingDoubt(doubt.id, doubt.message, doubt.kind == "death", inf if if_real is None else if_real)


def patients_of(number: int, cohort: Cohort, amount: float) -> tuple[Patient, ...]:
    if cohort.subjects is not None:
        return tuple(Patient(each.key, amount, each.outcome, each.grade, each.id) for each in cohort.subjects)
    # No subject's key holds a line break.
    keys = (f"{number}\n{place}" for place in range(cohort.tally.treated))
    return tuple(Patient(key, amount, "dlt" if n < cohort.tally.dlts else "no_dlt") for n, key in enumerate(keys))


def offer_of(dose: Dose | None, size: int | None, backfill: Iterable[BackfillPlaces], mtd: Dose | None) -> Offer:
    if dose:
        return Offer.of(dose.amount, size or 1)
    nobody = NOBODY._replace(is_backfill=True, mtd=mtd.amount if mtd else None)
    return nobody.with_places(Places(each.dose.amount, each.open) for each in backfill)


def decided(facts: Facts, decision: LoggedDecision, protocol: Protocol) -> Facts:
    advice, closed = decision.advice, (*decision.excluded_doses, *decision.paused_doses)
    is_over = decision.status in ("completed", "stopped")
    return replace(
        facts,
        advice=offer_of(
            advice.next_dose, decision.next_cohort_size or protocol.cohort_size, decision.backfill, advice.mtd
        ),
        stage=decision.status if is_over else "ended" if decision.has_ended else "open",  # type: ignore[arg-type]
        current=decision.doses[(decision.current_dose or protocol.start_dose) - 1].amount,
        open_doses=tuple(each.amount for each in decision.doses if each.level not in closed),
        excluded_from=min((decision.doses[level - 1].amount for level in decision.excluded_doses), default=inf),
        room=max(protocol.max_sample_size - decision.counted, 0),
        has_advice=not decision.is_unadvised,
        cohort_size=protocol.cohort_size,
        signatures_required=protocol.signatures_required,
        needs_approval=protocol.needs_approval,
        has_sentinels=bool(sentinel.DAYS.of(protocol)),
        is_titrating=decision.titrating,
        ladder=protocol.doses,
        backed_up_at=when(decision.restore.data_as_of) if decision.restore else facts.backed_up_at,
    )
