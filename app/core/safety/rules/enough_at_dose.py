"""Enrolment ends once the trial has settled on a dose."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from app.core.arrays import Bools, Ints
from app.core.fields import PositiveCount
from app.core.safety.rule import Case, Ending, Option
from app.core.wording import counted

if TYPE_CHECKING:
    from app.core.position import Position
    from app.core.rules import Rules

ENOUGH = Option[int | None](
    "stop_at_patients",
    stored_as=int | None,
    accepts=PositiveCount,
    default=lambda design: None,
    description="End once the action is to stay at a dose with this many evaluable patients. Default: off.",
    label="End at this many on one dose",
    hint="Once the action is to stay. Default: off.",
)


def _enough(rules: Rules) -> str:
    noun = "evaluable or pending patient" if rules.backfill else "evaluable patient"
    return counted(ENOUGH.of(rules.protocol) or 0, noun)


class EnoughAtDose(Ending):
    code = "enough_at_dose"
    rank = 340
    title = "Enough patients at the dose"
    is_routine = True
    is_lasting = True
    follows_limits = True
    options = (ENOUGH,)

    def is_on(self, rules: Rules) -> bool:
        return ENOUGH.of(rules.protocol) is not None

    def ends(self, case: Case, allowed: Ints, must_wait: Bools) -> Bools:
        evidence = case.evidence
        stays = case.names_a_dose & (allowed == evidence.current) & (evidence.highest_open > 0) & ~must_wait
        present = evidence.patients_here
        if case.rules.backfill and evidence.pending_levels is not None:
            present = present + evidence.at(evidence.pending, evidence.current)
        return np.asarray(stays & ~case.is_titrating & (present >= (ENOUGH.of(case.protocol) or 0)))

    def message(self, position: Position) -> str:
        enough = _enough(position.rules)
        return f"Enrolment ended when the next dose was the current one and already had at least {enough}."

    def in_protocol(self, rules: Rules) -> Iterator[str]:
        if ENOUGH.of(rules.protocol):
            yield f"Enrolment ends once the action is to stay at a dose that has at least {_enough(rules)}."
            yield "A stay that a safety rule forces counts too."
