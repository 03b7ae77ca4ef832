"""The MTD is a dose that patients have had."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from app.core.arrays import Ints
from app.core.evidence import Evidence
from app.core.fields import Count
from app.core.safety.rule import Option, Rule, SafetyFlag
from app.core.wording import counted

if TYPE_CHECKING:
    from app.core.position import Position
    from app.core.rules import Rules
NEEDED = Option[int](
    "mtd_min_patients",
    stored_as=int,
    accepts=Count,
    default=lambda design: 1,
    description="The MTD is the highest dose, up to the design's choice, with this many patients. Default 1.",
    label="Patients needed at the MTD",
    hint="Default: 1. With 0, a curve may select a dose that nobody had.",
    when_absent=0,
)


class MtdCapped(Rule):
    code = "mtd_capped"
    rank = 430
    since = 2
    title = "MTD needs more patients"
    options = (NEEDED,)

    def highest_mtd(self, rules: Rules, evidence: Evidence, choice: Ints) -> Ints:
        needed, mtd = NEEDED.of(rules.protocol), choice.copy()
        if len(rows := np.flatnonzero((choice > 0) & (evidence.at(evidence.patients, choice) < needed))):
            levels = np.arange(1, evidence.patients.shape[1] + 1)
            highest = (levels * ((evidence.patients[rows] >= needed) & (levels <= choice[rows, None]))).max(axis=1)
            mtd[rows] = np.where(highest > 0, highest, choice[rows])
        return mtd

    def flag(self, position: Position) -> SafetyFlag | None:
        choice, needed, dose = position.mtd_by_design, NEEDED.of(position.protocol), position.protocol.dose
        if choice is None or position.mtd is None or position.patients[choice - 1] >= needed:
            return None
        present = counted(position.patients[choice - 1], "evaluable patient")
        shortfall = (
            f"The design's choice for the MTD, {dose(choice)}, has {present}, and the protocol asks for {needed}."
        )
        capped = int(self.highest_mtd(position.rules, position.evidence, np.array([choice]))[0])
        if capped < choice:
            message = f"{shortfall} The highest dose below it with that many is {dose(capped)}."
        else:
            message = f"{shortfall} No lower dose has that many either, so the choice stands, on little evidence."
        return SafetyFlag(code=self.code, overrode=capped < choice, message=message)

    def in_protocol(self, rules: Rules) -> Iterator[str]:
        if needed := NEEDED.of(rules.protocol):
            yield (
                "The MTD is the highest open dose, at or below the design's choice, that has at least "
                f"{counted(needed, 'evaluable patient')}. If there is none, the design's choice stands."
            )
