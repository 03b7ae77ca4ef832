"""No escalation from a dose that too few patients have had."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from app.core.arrays import Ints
from app.core.fields import Count
from app.core.safety.rule import Case, Limit, Option
from app.core.wording import counted

if TYPE_CHECKING:
    from app.core.position import Position
    from app.core.rules import Rules

NEEDED = Option[int](
    "min_patients_to_escalate",
    stored_as=int,
    accepts=Count,
    default=lambda design: design.setting.cohort_size,
    description="No escalation with fewer evaluable patients at the current dose. Default: the cohort size.",
    label="Patients needed to escalate",
    hint="Default: the cohort size.",
)


class TooFewPatients(Limit):
    code = "too_few_patients"
    rank = 140
    options = (NEEDED,)

    def ceiling(self, case: Case) -> Ints:
        evidence, needed = case.evidence, NEEDED.of(case.protocol)
        too_few = evidence.patients_here < needed
        if needed == 0:
            # Even so, to leave a dose at which nobody counts would be to skip it.
            too_few = evidence.patients_here + evidence.at(evidence.pending, evidence.current) == 0
        if case.titration is not None:
            too_few = np.where(case.is_titrating, evidence.patients_here == 0, too_few)
        return np.where(too_few, evidence.current, case.top)

    def message(self, position: Position) -> str:
        needed = counted(1 if position.titration else max(NEEDED.of(position.protocol), 1), "evaluable patient")
        dose, present = position.protocol.dose(position.current), position.patients[position.current - 1]
        return f"No escalation until {dose} has {needed}; it has {present}."

    def in_protocol(self, rules: Rules) -> Iterator[str]:
        since = "After titration, there" if rules.protocol.titration else "There"
        if needed := NEEDED.of(rules.protocol):
            yield f"{since} is no escalation until the current dose has {counted(needed, 'evaluable patient')}."
        else:
            yield f"{since} is no escalation from a dose that has no evaluable or pending patient."
