"""Accelerated titration: one patient a level until the first sign of toxicity, and then a full cohort there."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from app.core.arrays import Bools, Ints
from app.core.doses import off_ladder
from app.core.evidence import Evidence
from app.core.faults import Fault
from app.core.fields import Level, Model, PositiveCount

if TYPE_CHECKING:
    from app.core.design import Design


class Titration(Model):
    """One patient a level until a DLT, enough grade 2 toxicity, or the highest level."""

    grade2_limit: PositiveCount | None = 2
    """It ends once this many patients, at any levels, have had grade 2 or worse with no DLT. Null: DLTs only."""
    highest_level: Level | None = None
    """The last level with a single patient. A full cohort starts one level higher. Default: the ladder's top."""

    def faults(self, dose_count: int, start_dose: int, cohort_size: int) -> Iterator[Fault]:
        if cohort_size == 1:
            yield Fault((), "Titration needs a cohort_size above 1: with 1, every level has one patient already.")
        if (level := self.highest_level or dose_count) > dose_count:
            yield Fault(("highest_level",), off_ladder(level, dose_count))
        elif level < start_dose:
            yield Fault(("highest_level",), f"Must be at least the start dose, level {start_dose}.")


class Steps(NamedTuple):
    """For each row. A level and a size mean something only where titration goes on."""

    goes_on: Bools
    level: Ints
    size: Ints
    trigger: Ints
    """The lowest level at which toxicity ended the climb; 0 if none has."""


def grades_matter(cohort_size: int, evidence: Evidence) -> Bools:
    """Once any dose has a full cohort no rule may read the grades: simulations then forget them."""
    return np.asarray(evidence.patients.max(axis=1) < cohort_size)


def steps(design: Design[Any], evidence: Evidence) -> Steps | None:
    """None where no row is titrating. They follow from the counts, so late news has the effect that it should."""
    titration, full = design.setting.titration, design.setting.cohort_size
    if titration is None:
        return None
    last = titration.highest_level or len(design.setting.doses)
    # A second DLT is the design's to judge: filling the cohort might then be to overdose it.
    goes_on = grades_matter(full, evidence) & (evidence.dlts.sum(axis=1) <= 1)
    goes_on &= ~evidence.patients[:, last:].any(axis=1)
    if not len(rows := np.flatnonzero(goes_on)):
        return None
    level, size, trigger = np.zeros((3, len(evidence)), dtype=np.int16)
    some = evidence.take(rows)
    trigger[rows] = _trigger(titration, some)
    limit = _own_limits(design, some)
    top = np.minimum(some.highest_open, np.maximum(limit, some.current))
    climbed = np.minimum(some.current + (some.patients_here > 0), top)
    level[rows] = chosen = np.where(trigger[rows] > 0, np.minimum(trigger[rows], top), climbed)
    present = some.at(some.patients, np.maximum(chosen, 1))
    is_single = (trigger[rows] == 0) & (chosen <= last) & ((chosen > some.current) | (present == 0))
    size[rows] = np.where(is_single, 1, full - present)
    goes_on[rows] = (chosen > 0) & (chosen <= limit)
    return Steps(goes_on, level, size, trigger)


def grade2_trigger(titration: Titration, evidence: Evidence) -> Bools:
    """(rows, doses): where the patients with grade 2 toxicity, counted from the lowest dose up, reach the limit."""
    if titration.grade2_limit is None or evidence.grade2 is None:
        return np.zeros(evidence.dlts.shape, dtype=bool)
    return np.asarray(evidence.grade2.cumsum(axis=1) >= titration.grade2_limit)


def _trigger(titration: Titration, evidence: Evidence) -> Ints:
    has_ended = (evidence.dlts > 0) | grade2_trigger(titration, evidence)
    return np.asarray(np.where(has_ended.any(axis=1), has_ended.argmax(axis=1) + 1, 0))


def _own_limits(design: Design[Any], evidence: Evidence) -> Ints:
    """Titration never goes past a design's limit on overdosing. Few rows differ, so each kind is asked about once."""
    top = evidence.patients.shape[1]
    if design.highest_within_limit(evidence.take(slice(1))) is None:
        return np.full(len(evidence), top)
    # With at most one DLT and part of a cohort a dose, a row's bytes are a short key.
    counts = np.ascontiguousarray(np.hstack([evidence.patients, evidence.dlts]), dtype=np.int8)
    _, firsts, kinds = np.unique(counts.view(f"V{2 * top}").ravel(), return_index=True, return_inverse=True)
    limits = [design.highest_within_limit(evidence.take(slice(row, row + 1))) for row in firsts.tolist()]
    return np.asarray(np.array([top if limit is None else limit for limit in limits])[kinds])
