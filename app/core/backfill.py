"""Which lower doses may take a patient while an escalation cohort is being assessed."""

import numpy as np

from app.core.arrays import Ints
from app.core.doses import Dose
from app.core.evidence import Evidence
from app.core.fields import Model
from app.core.position import Position
from app.core.rules import Rules
from app.core.safety.catalogue import RULES
from app.core.safety.rules.max_sample_size import MaxSampleSize
from app.core.wording import counted, listed


class BackfillPlaces(Model):
    dose_level: int
    dose: Dose
    open: int
    """How many more patients may have it."""


def places_by_dose(rules: Rules, evidence: Evidence) -> Ints:
    """(rows, doses): the design's places, at the doses that the safety rules leave open."""
    assert rules.backfill is not None
    highest = np.minimum(evidence.current - 1, evidence.highest_open)
    case = rules.case(evidence, np.maximum(highest, 1))
    for rule in RULES:
        if (ceiling := rule.highest_backfill(case)) is not None:
            highest = np.minimum(highest, ceiling)
    if case.titration is not None:
        highest = highest * ~case.is_titrating  # One patient does not clear a dose.
    is_open = (np.arange(1, evidence.patients.shape[1] + 1)[:, None] <= highest).T
    return np.asarray(np.maximum(rules.backfill.backfill_places(evidence), 0) * is_open)


def assigned_level(rules: Rules, places: Ints) -> Ints:
    """For each row, the open dose that gets the next patient, or 0."""
    is_open = places > 0
    if rules.backfill and rules.backfill.backfills_lowest_first:
        return np.asarray((is_open.argmax(axis=1) + 1) * is_open.any(axis=1))
    return np.asarray((is_open * np.arange(1, places.shape[1] + 1)).max(axis=1))


def backfill_places(position: Position) -> tuple[BackfillPlaces, ...]:
    """The first gets the next patient. There are none unless an escalation cohort is full and being assessed."""
    rules = position.rules
    if rules.backfill is None or position.status != "waiting" or position.halt:
        return ()
    if not rules.awaits_dlts(position.evidence)[0] or position.endings - {MaxSampleSize.code}:
        return ()
    if position.vacancy and position.room > 0:
        return ()  # The cohort was closed early, so the dose is about to come down.
    places = places_by_dose(rules, position.evidence)[0].tolist()
    found = [
        BackfillPlaces(dose_level=level, dose=position.protocol.dose(level), open=count)
        for level, count in enumerate(places, start=1)
        if count
    ]
    return tuple(found if rules.backfill.backfills_lowest_first else reversed(found))


def backfill_instruction(places: tuple[BackfillPlaces, ...]) -> str:
    first, *others = places
    later = f" Backfill is also open at {listed([str(each.dose) for each in others])}." if others else ""
    return f"Meanwhile a new patient is backfilled at {first.dose}, which has {counted(first.open, 'place')}.{later}"
