"""A pending patient is never taken to be free of DLT."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from app.core.arrays import Bools, Ints
from app.core.design import STOP, WAIT
from app.core.safety.rule import Case, Notice
from app.core.wording import listed

if TYPE_CHECKING:
    from app.core.position import Position
    from app.core.rules import Rules


class PendingOutcomes(Notice):
    code = "pending_outcomes"
    rank = 420
    is_routine = True

    def waits(self, case: Case, allowed: Ints) -> Bools:
        is_leaving_excluded_dose = (case.evidence.current > case.evidence.highest_open) & ~case.is_titrating
        if case.rules.design.time_to_event:
            return np.asarray((case.proposal == WAIT) & ~is_leaving_excluded_dose)
        must_wait = np.asarray(~is_leaving_excluded_dose | ~case.names_a_dose | _could_be_excluded(case, allowed))
        if case.rules.design.ends_trials and not must_wait.all():
            must_wait[~must_wait] = _could_be_forbidden(case, allowed, ~must_wait)
        return must_wait & (case.rules.awaits_dlts(case.evidence) | case.is_titrating)

    def message(self, position: Position) -> str | None:
        if not position.pending:
            return None
        levels = sorted({level for level, _ in position.pending})
        where = listed([f"{position.pending_at(level)} at {position.protocol.dose(level)}" for level in levels])
        if position.rules.design.time_to_event:
            return f"Outcomes are pending: {where}. They count only for their follow-up so far."
        if not (position.rules.awaits_dlts(position.evidence)[0] or position.titration):
            return f"Backfill outcomes are pending: {where}. They are left out of the counts until they are known."
        return f"Outcomes are pending: {where}. A pending patient is never taken to be free of DLT."

    def in_protocol(self, rules: Rules) -> Iterator[str]:
        if rules.design.time_to_event:
            yield (
                f"{'After titration, a' if rules.protocol.titration else 'A'} dose may be chosen while patients are "
                "pending, on their follow-up to date. If the design says to wait for them, nobody new is treated, "
                "unless the current dose is excluded: the trial then goes down."
            )
        else:
            whose = "escalation cohort starts while a patient of an earlier one" if rules.backfill else None
            yield (
                f"No new {whose or 'cohort starts while a patient'} is pending, unless the current dose is already "
                "excluded. The trial then goes down without waiting, provided that the pending outcomes could not "
                "rule out the lower dose too."
            )
        yield "No MTD is selected while anyone is pending."


def _could_be_excluded(case: Case, allowed: Ints) -> Bools:
    worst = case.evidence.once_resolved(with_dlts=True)
    at_risk = case.rules.excludes(worst.patients, worst.dlts) & (np.arange(1, case.top + 1) <= allowed[:, None])
    return np.asarray(at_risk.any(axis=1))


def _could_be_forbidden(case: Case, allowed: Ints, rows: Bools) -> Bools:
    """By the design itself, as by BLRM's overdose limit."""
    then = case.rules.proposal(case.evidence.once_resolved(with_dlts=True).take(rows))
    return np.asarray((then == STOP) | ((then > 0) & (then < allowed[rows])))
