"""The table that a protocol prints: the design's action, and the exclusion rule, for every count at one dose."""

from collections.abc import Iterator
from itertools import accumulate
from math import comb
from typing import Literal

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.design import WAIT, Move, move_between
from app.core.evidence import Evidence
from app.core.families.obd_design import DesirabilityRow, ObdDesign
from app.core.faults import Fault, invalid, refuse
from app.core.fields import Model, unless_it_is
from app.core.interval_design import IntervalDesign
from app.core.limits import MAX_PATIENTS, MAX_TABLE_ROWS
from app.core.protocol import Protocol
from app.core.registry import DesignClass
from app.core.rules import Rules, rules_for
from app.core.safety.rules.dose_paused import is_paused

# Rows times patients in one question to the design: each row lists its pending patients.
_BATCH_CELLS = 100_000


class NoDecisionTable(Exception):
    """The design's action does not follow from the counts at one dose."""


class TableRow(Model):
    patients: int
    """Evaluable patients at the current dose, over the whole trial."""
    dlts: int
    action: Move
    """The design's proposal, before any safety rule."""
    exclude: bool
    """Whether this dose and all above it are closed."""


class PendingRow(Model):
    """A time-to-event design's action while some patients are pending."""

    patients: int
    """Treated at the current dose, the pending ones included."""
    dlts: int
    pending: int
    action: Move | Literal["wait"]
    """With little follow-up."""
    exclude: bool
    follow_up_threshold: float | None
    """The pending patients' summed follow-up, in DLT windows, beyond which `action_beyond` holds instead."""
    action_beyond: Move | Literal["wait"] | None
    pause: bool
    """Whether the dose is paused on its known DLTs, whatever the action."""


class DecisionTable(Model):
    rows: tuple[TableRow, ...]
    pending_rows: tuple[PendingRow, ...]
    """Empty unless the design is time-to-event."""
    desirability_rows: tuple[DesirabilityRow, ...] = unless_it_is(())
    """In place of `rows`, for a design such as BOIN12. Counts that are not listed make a dose inadmissible."""


def has_table(design: DesignClass) -> bool:
    if issubclass(design, ObdDesign):
        return design.desirability_rows is not ObdDesign.desirability_rows
    return issubclass(design, IntervalDesign)


def decision_table(
    protocol: Protocol, min_patients: int = 1, max_patients: int | None = None, *, with_pending: bool = True
) -> DecisionTable:
    rules = rules_for(protocol)
    if not has_table(type(rules.design)):
        raise NoDecisionTable(
            f"There is no decision table for {rules.design.title}, because it uses the data at every dose. "
            "Its pathways show what each outcome would lead to."
        )
    refuse(
        Fault((field,), f"Must be from 1 to {MAX_PATIENTS}.")
        for field, value in (("min_patients", min_patients), ("max_patients", max_patients))
        if value is not None and not 1 <= value <= MAX_PATIENTS
    )
    if not isinstance(rules.design, IntervalDesign):
        return _desirability_table(rules, min_patients, max_patients or protocol.max_sample_size)
    sizes = range(
        min_patients, (max_patients or min(protocol.max_sample_size, rules.design.table_patients or MAX_PATIENTS)) + 1
    )
    if not sizes:
        raise invalid("min_patients", f"Must be at most max_patients, {sizes.stop - 1}.")
    is_timed = with_pending and rules.design.time_to_event
    _refuse_if_too_long({n: (n + 1) * (n + 2) // 2 if is_timed else n + 1 for n in sizes})
    patients, dlts = np.array([(size, dlts) for size in sizes for dlts in range(size + 1)]).T
    columns = patients, dlts, rules.design.table(patients, dlts), rules.excludes(patients, dlts)
    return DecisionTable(
        rows=tuple(
            TableRow(patients=n, dlts=y, action=move_between(0, step), exclude=exclude)
            for n, y, step, exclude in zip(*(column.tolist() for column in columns), strict=True)
        ),
        pending_rows=tuple(row for size in sizes for row in _pending_rows(rules, size)) if is_timed else (),
    )


def _refuse_if_too_long(rows_by_size: dict[int, int]) -> None:
    if (rows := sum(rows_by_size.values())) <= MAX_TABLE_ROWS:
        return
    totals = zip(rows_by_size, accumulate(rows_by_size.values()), strict=True)
    last = max((size for size, total in totals if total <= MAX_TABLE_ROWS), default=0)
    advice = (
        f"Ask for a part, with min_patients and max_patients: this one can go up to {last}."
        if last
        else "Even its first number of patients has too many, so lower min_patients."
    )
    raise invalid("max_patients", f"This table has {rows} rows, and the limit is {MAX_TABLE_ROWS}. {advice}")


def _desirability_table(rules: Rules, least: int, most: int) -> DecisionTable:
    """For whole cohorts, and always for an untried dose, which the others are compared with."""
    assert rules.obd_design is not None
    if least > most:
        raise invalid("min_patients", f"Must be at most max_patients, {most}.")
    size, has_singles = rules.protocol.cohort_size, rules.protocol.titration is not None
    sizes = [0, *(n for n in range(least, most + 1) if n % size == 0 or (has_singles and n % size == 1))]
    _refuse_if_too_long({n: comb(n + 3, 3) if rules.needs_joint_counts else (n + 1) ** 2 for n in sizes})
    return DecisionTable(rows=(), pending_rows=(), desirability_rows=rules.obd_design.desirability_rows(sizes) or ())


def _proposals(rules: Rules, treated: int, dlts: Ints, pending: Ints, share: Floats) -> Ints:
    """At the lowest dose, with each pending patient followed for this share of the window."""
    found, step = np.zeros(len(dlts), dtype=int), max(_BATCH_CELLS // treated, 1)
    for rows in (slice(first, first + step) for first in range(0, len(dlts), step)):
        count = len(dlts[rows])
        counts, lowest = np.zeros((2, count, len(rules.protocol.doses)), dtype=int), np.ones(count, dtype=int)
        counts[:, :, 0] = treated - pending[rows], dlts[rows]
        levels = (np.arange(treated) < pending[rows, None]).astype(int)
        evidence = Evidence(counts[0], counts[1], lowest, lowest, levels, levels * share[rows, None])
        found[rows] = rules.design.propose(evidence)
    return found


def _pending_rows(rules: Rules, treated: int) -> Iterator[PendingRow]:
    """Found by asking the design, so that the table cannot differ from its live decisions."""
    dlts, pending = np.array([(y, c) for y in range(treated) for c in range(1, treated - y + 1)]).T
    low, high = np.zeros(len(dlts)), np.ones(len(dlts))
    early, late = (_proposals(rules, treated, dlts, pending, share) for share in (low, high))
    turns = np.flatnonzero(early != late)
    for _ in range(20):
        middle = (low[turns] + high[turns]) / 2
        is_early = _proposals(rules, treated, dlts[turns], pending[turns], middle) == early[turns]
        low[turns[is_early]], high[turns[~is_early]] = middle[is_early], middle[~is_early]
    pauses = is_paused(rules, treated - pending, dlts)
    for index, exclude in enumerate(rules.excludes(treated - pending, dlts, pending).tolist()):
        action, beyond = ("wait" if level == WAIT else move_between(1, level) for level in (early[index], late[index]))
        yield PendingRow(
            patients=treated,
            dlts=int(dlts[index]),
            pending=int(pending[index]),
            action=action,
            exclude=exclude,
            pause=bool(pauses[index]) and not exclude,
            follow_up_threshold=None if beyond == action else round(high[index] * pending[index], 4),
            action_beyond=None if beyond == action else beyond,
        )
