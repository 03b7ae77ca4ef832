"""The paper's rule 3: escalation goes one level at a time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from app.core.arrays import Ints
from app.core.fields import Switch
from app.core.safety.rule import Case, Limit, Option

if TYPE_CHECKING:
    from app.core.position import Position
    from app.core.rules import Rules

IS_ON = Option[bool](
    "no_skipping",
    stored_as=bool,
    accepts=Switch,
    default=lambda design: True,
    description="Escalate by one level at most. Default true.",
    label="Escalate one level at a time",
    hint="Default: yes.",
)


class NoSkipping(Limit):
    code = "no_skipping"
    rank = 120
    is_routine = True
    options = (IS_ON,)

    def ceiling(self, case: Case) -> Ints | None:
        return case.evidence.current + 1 if IS_ON.of(case.protocol) else None

    def message(self, position: Position) -> str:
        return f"Escalation goes one level at a time, so no higher than {position.protocol.dose(position.current + 1)}."

    def in_protocol(self, rules: Rules) -> Iterator[str]:
        if IS_ON.of(rules.protocol):
            yield "Escalation goes one level at a time."
