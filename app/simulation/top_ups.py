"""Titration leaves cohorts short, and for coherence the patients who complete one belong to it."""

import numpy as np

from app.core.arrays import Bools, Ints
from app.core.evidence import Evidence
from app.core.position import Position
from app.core.rules import Rules
from app.core.safety.rules import coherence


def has_top_ups(rules: Rules) -> bool:
    """Otherwise simulated cohorts are full, or no rule asks."""
    return rules.protocol.titration is not None and coherence.IS_ON.of(rules.protocol)


def short_cohort(position: Position) -> tuple[int, int]:
    """The latest cohort's level and the places that it lacks; zeros if it lacks none."""
    recent = position.recent
    if recent.latest.places <= 0:
        return 0, 0
    return position.protocol.level_with(recent.amount, "dose"), recent.latest.places


def after_cohort(rules: Rules, before: Evidence, short: Ints, level: Ints, size: Ints) -> tuple[Bools, Ints]:
    """`RecentCohorts.after`, in a batch: whether each cohort completes the last, and the new `short_cohort`."""
    completes = (short[0] == level) & (size < rules.protocol.cohort_size)
    places = np.maximum(np.where(completes, short[1], rules.cohort_size(before, level)) - size, 0)
    return completes, np.array([level * (places > 0), places])
