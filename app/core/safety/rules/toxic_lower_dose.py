"""A design with a table sees only the current dose. This rule makes it heed the doses below."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from app.core.arrays import Ints, above
from app.core.fields import Switch
from app.core.interval_design import IntervalDesign
from app.core.numerics.count_table import CountTable
from app.core.safety.rule import Case, Limit, Option, SafetyFlag
from app.core.wording import counted, percent

if TYPE_CHECKING:
    from app.core.position import Position
    from app.core.rules import Rules
IS_ON = Option[bool](
    "pool_lower_doses",
    stored_as=bool,
    accepts=Switch,
    default=lambda design: isinstance(design, IntervalDesign),
    description="Add a toxic lower dose's counts to the current dose's. Default: on for designs with a decision table.",
    label="Heed toxic lower doses",
    hint="Default: yes for designs with a decision table.",
    follows_design=True,
    when_absent=False,
)
# With no table to ask, a dose is remarked on once it is this likely to be above the target.
_LIKELY = 0.8
_IS_OFF = "That rule is off in this protocol: the committee can override, or an amendment can turn it on."


def _ceilings(table: CountTable, patients: Ints, dlts: Ints, current: Ints, toxic_level: int) -> Ints:
    """From one toxic dose below `current`. Past the ladder's top where the pooled counts would escalate."""
    run = slice(toxic_level - 1, None)
    steps = table(patients[:, run].cumsum(axis=1), dlts[:, run].cumsum(axis=1))
    levels = np.arange(toxic_level, patients.shape[1] + 1)
    pooled_step = steps[np.arange(len(current)), current - toxic_level]
    tolerated = (levels * ((steps >= 0) & (levels < current[:, None]))).max(axis=1)
    way_down = np.maximum(tolerated, max(toxic_level - 1, 1))
    return np.where(pooled_step > 0, patients.shape[1] + 1, np.where(pooled_step == 0, current, way_down))


def _toxic_levels(position: Position) -> list[int]:
    """The open doses that look too toxic, below the current dose or the one that is advised."""
    design, evidence = position.rules.design, position.evidence
    if isinstance(design, IntervalDesign):
        is_toxic = design.table(evidence.patients[0], evidence.dlts[0]) < 0
    else:
        is_toxic = above(position.rules.prob_above_target(evidence.patients[0], evidence.dlts[0]), _LIKELY)
    highest = min(max(position.current, position.next_dose or 0, position.mtd or 0) - 1, position.highest_open)
    return [level for level in range(1, highest + 1) if is_toxic[level - 1] and position.dlts[level - 1]]


class ToxicLowerDose(Limit):
    code = "toxic_lower_dose"
    rank = 220
    since = 2
    options = (IS_ON,)

    def ceiling(self, case: Case) -> Ints | None:
        design, evidence = case.rules.design, case.evidence
        if not (IS_ON.of(case.protocol) and isinstance(design, IntervalDesign)):
            return None
        ceiling = np.full(len(evidence), case.top, dtype=np.int16)
        highest_below = np.minimum(evidence.current - 1, evidence.highest_open)
        for level in range(1, int(highest_below.max(initial=0)) + 1):
            steps = design.table(evidence.patients[:, level - 1], evidence.dlts[:, level - 1])
            if len(rows := np.flatnonzero((steps < 0) & (level <= highest_below))):
                own = _ceilings(
                    design.table, evidence.patients[rows], evidence.dlts[rows], evidence.current[rows], level
                )
                ceiling[rows] = np.minimum(ceiling[rows], own)
        # Titration goes back to a dose with a DLT by its own rule, to fill it. One patient is too few to pool.
        return ceiling if case.titration is None else np.where(case.is_titrating, case.top, ceiling)

    def flag(self, position: Position) -> SafetyFlag | None:
        if not (position.latest and _toxic_levels(position)):
            return None
        overrode = position.is_restricted_by(self.code)
        return SafetyFlag(code=self.code, overrode=overrode, message=self.message(position))

    def message(self, position: Position) -> str:
        return " ".join(_about(position, level) for level in _toxic_levels(position))

    def in_protocol(self, rules: Rules) -> Iterator[str]:
        if IS_ON.of(rules.protocol) and isinstance(rules.design, IntervalDesign):
            yield (
                "If the design says to de-escalate from an open dose below the current one, the counts from there up "
                "to the current one are added together. If it says to stay on that sum, there is no escalation. "
                "If it says to de-escalate, the trial goes down to the highest dose at which the sum so far does not, "
                "or else below the toxic dose."
            )


def _about(position: Position, level: int) -> str:
    design, dose, current = position.rules.design, position.protocol.dose, position.current
    patients, dlts = position.patients[level - 1], position.dlts[level - 1]
    own = f"A lower dose, {dose(level)}, has {counted(dlts, 'DLT')} in {counted(patients, 'patient')}"
    if not isinstance(design, IntervalDesign):
        chance = percent(position.rules.prob_above_target(np.array([patients]), np.array([dlts]))[0])
        return f"{own}: on these alone, its DLT rate is above the target with probability {chance}."
    own = f"{own}, on which {design.title} would de-escalate."
    advised = position.next_dose or position.mtd
    if level >= current or advised is None or position.titration:
        return own
    evidence = position.evidence
    ceiling = int(_ceilings(design.table, evidence.patients, evidence.dlts, evidence.current, level)[0])
    patients, dlts = sum(position.patients[level - 1 : current]), sum(position.dlts[level - 1 : current])
    pooled = f"{own} From there up to {dose(current)} there are {dlts} in {patients}"
    if ceiling > current:
        return f"{pooled}."
    if position.next_dose is None:
        return (
            f"{pooled}, which argues for no more than {dose(ceiling)}: the MTD is above that."
            if ceiling < advised
            else f"{pooled}."
        )
    if IS_ON.of(position.protocol):
        return f"{pooled}, so the next dose is no higher than {dose(ceiling)}."
    if ceiling < position.next_dose:
        return f"{pooled}, which argues for no more than {dose(ceiling)}. {_IS_OFF}"
    return f"{pooled}."
