"""In titration a dose has one patient, whose toxicity may be reported after the trial has climbed on."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from app.core.arrays import Ints
from app.core.evidence import Evidence
from app.core.safety.rule import Case, Limit
from app.core.titration import grade2_trigger
from app.core.wording import counted

if TYPE_CHECKING:
    from app.core.position import Position
    from app.core.protocol import Protocol
    from app.core.rules import Rules


def _lowest_unfilled(protocol: Protocol, evidence: Evidence) -> Ints:
    """Of the doses whose toxicity called for a full cohort. The ladder's top where there is none."""
    assert protocol.titration is not None
    is_short = evidence.patients < protocol.cohort_size
    is_owed = is_short & (evidence.dlts > 0)
    if evidence.grade2 is not None:
        is_owed |= grade2_trigger(protocol.titration, evidence) & is_short.all(axis=1, keepdims=True)
    is_owed[:, -1] = True
    return np.asarray(is_owed.argmax(axis=1) + 1)


class UnfilledDose(Limit):
    code = "unfilled_dose"
    rank = 145
    title = "Toxicity at a dose with too few patients"
    since = 2

    def ceiling(self, case: Case) -> Ints | None:
        return _lowest_unfilled(case.protocol, case.evidence) if case.protocol.titration else None

    def message(self, position: Position) -> str:
        protocol = position.protocol
        level = int(_lowest_unfilled(protocol, position.evidence)[0])
        return (
            f"{protocol.dose(level)} has had toxicity that ends titration, and only "
            f"{counted(position.patients[level - 1], 'evaluable patient')}. Nobody gets a higher dose until it has "
            f"{protocol.cohort_size}."
        )

    def in_protocol(self, rules: Rules) -> Iterator[str]:
        if rules.protocol.titration:
            yield "Nobody is treated above a dose that has had a DLT until it has a full cohort of evaluable patients."
