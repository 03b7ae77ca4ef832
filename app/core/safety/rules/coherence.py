"""The paper's rule 4: no escalation straight after a toxic cohort."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from app.core.arrays import Bools, Ints, above
from app.core.fields import Switch
from app.core.safety.rule import Case, Limit, Notice, Option
from app.core.wording import counted, percent

if TYPE_CHECKING:
    from app.core.position import Position
    from app.core.recent_cohorts import Group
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


def is_toxic_cohort(rules: Rules, patients: Ints | int, dlts: Ints | int) -> Bools:
    return above(np.divide(dlts, patients), rules.protocol.target)


def _toxic_rate(position: Position, cohort: Group) -> str:
    return (
        f"{counted(cohort.dlts, 'DLT')} in {counted(cohort.evaluable, 'patient')}, "
        f"a rate above the target of {percent(position.protocol.target)}"
    )


class Coherence(Limit):
    code = "coherence"
    rank = 130
    options = (IS_ON,)

    def ceiling(self, case: Case) -> Ints | None:
        return np.where(case.after_toxic_cohort, case.evidence.current, case.top) if IS_ON.of(case.protocol) else None

    def message(self, position: Position) -> str:
        cohort = position.recent.toxic_main or position.recent.toxic_backfill
        assert cohort is not None
        kind = "cohort" if position.recent.toxic_main else "backfill cohort"
        return f"No escalation straight after a {kind} with {_toxic_rate(position, cohort)}."

    def in_protocol(self, rules: Rules) -> Iterator[str]:
        if IS_ON.of(rules.protocol):
            yield "There is no escalation straight after a cohort whose DLT rate is above the target."
            yield "For that rule, a replacement belongs to the cohort that they complete."


class ToxicBackfill(Notice):
    code = "toxic_backfill"
    rank = 410

    def message(self, position: Position) -> str | None:
        cohort = position.recent.toxic_backfill
        return f"A backfill cohort had {_toxic_rate(position, cohort)}." if cohort else None
