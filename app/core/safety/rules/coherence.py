"""The paper's rule 4: no escalation straight after a toxic cohort."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal

import numpy as np

from app.core.arrays import Bools, Ints, above
from app.core.fields import Switch
from app.core.safety.rule import Case, Limit, Notice, Option
from app.core.wording import counted, percent

if TYPE_CHECKING:
    from app.core.position import Position
    from app.core.rules import Rules

IS_ON = Option[bool](
    "coherence",
    stored_as=bool,
    accepts=Switch,
    default=lambda design: design.coherence,
    description="No escalation after a cohort whose DLT rate is above the target. Default: on for model-based designs.",
    label="No escalation after a toxic cohort",
    hint="Default: yes for designs that fit a curve.",
    follows_design=True,
)
Scope = Literal["cohort", "dose"]
SCOPE = Option[Scope](
    "coherence_scope",
    stored_as=Scope,
    accepts=Scope,
    default=lambda design: "cohort",
    description="With `dose`: also no escalation while the current dose's whole DLT rate is above the target.",
    label="Judge toxicity by",
    hint="Dose: no escalation while its whole DLT rate is above the target. Default: the latest cohort.",
    when_absent="cohort",
    since=2,
)


def is_toxic_cohort(rules: Rules, patients: Ints | int, dlts: Ints | int) -> Bools:
    return above(np.divide(dlts, patients), rules.protocol.target)


def _toxic_rate(position: Position, patients: int, dlts: int) -> str:
    return (
        f"{counted(dlts, 'DLT')} in {counted(patients, 'patient')}, "
        f"a rate above the target of {percent(position.protocol.target)}"
    )


class Coherence(Limit):
    code = "coherence"
    rank = 130
    options = (IS_ON, SCOPE)

    def ceiling(self, case: Case) -> Ints | None:
        evidence, is_on = case.evidence, IS_ON.of(case.protocol)
        if SCOPE.of(case.protocol) == "cohort":
            return np.where(case.after_toxic_cohort, evidence.current, case.top) if is_on else None
        is_toxic = is_toxic_cohort(case.rules, np.maximum(evidence.patients_here, 1), evidence.dlts_here)
        return np.where(is_toxic | (case.after_toxic_cohort & is_on), evidence.current, case.top)

    def message(self, position: Position) -> str:
        cohort = position.recent.toxic_main or position.recent.toxic_backfill
        if cohort is None or not IS_ON.of(position.protocol):
            level = position.current
            rate = _toxic_rate(position, position.patients[level - 1], position.dlts[level - 1])
            return f"No escalation while {position.protocol.dose(level)} has {rate}."
        kind = "cohort" if position.recent.toxic_main else "backfill cohort"
        return f"No escalation straight after a {kind} with {_toxic_rate(position, cohort.evaluable, cohort.dlts)}."

    def in_protocol(self, rules: Rules) -> Iterator[str]:
        if IS_ON.of(rules.protocol):
            yield "There is no escalation straight after a cohort whose DLT rate is above the target."
            yield (
                "That goes for the latest escalation cohort, and for any backfill cohort since. Patients who replace "
                "others, or fill up a cohort, belong to the cohort that they complete."
            )
        if SCOPE.of(rules.protocol) == "dose":
            yield "There is no escalation while the DLT rate of all patients at the current dose is above the target."


class ToxicBackfill(Notice):
    code = "toxic_backfill"
    rank = 410

    def message(self, position: Position) -> str | None:
        cohort = position.recent.toxic_backfill
        return f"A backfill cohort had {_toxic_rate(position, cohort.evaluable, cohort.dlts)}." if cohort else None
