"""A design may end the trial by rules of its own."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from app.core.arrays import Bools, Ints
from app.core.design import COMPLETE, STOP
from app.core.safety.rule import Case, Ending
from app.core.wording.models import own_words

if TYPE_CHECKING:
    from app.core.position import Position
    from app.core.rules import Rules


class DesignStop(Ending):
    code = "design_stop"
    rank = 310
    title = "No dose is safe enough"
    is_for_toxicity = True
    is_lasting = True
    is_the_design_s = True

    def is_on(self, rules: Rules) -> bool:
        return rules.design.ends_trials

    def ends(self, case: Case, allowed: Ints, must_wait: Bools) -> Bools:
        return np.asarray((case.proposal == STOP) & ~must_wait)

    def message(self, position: Position) -> str:
        reason = position.rules.design.stop_reason
        if self.code in position.present_endings:
            return reason
        return f'The trial had already stopped, on the data of an earlier cohort: "{reason}" Nothing later restarts it.'

    def in_protocol(self, rules: Rules) -> Iterator[str]:
        if self.is_on(rules) and (words := own_words(rules.design, "protocol_stop")):
            yield words


class DesignComplete(Ending):
    code = "design_complete"
    rank = 320
    is_routine = True
    is_lasting = True
    is_the_design_s = True

    def is_on(self, rules: Rules) -> bool:
        return rules.design.ends_trials

    def ends(self, case: Case, allowed: Ints, must_wait: Bools) -> Bools:
        return np.asarray((case.proposal == COMPLETE) & ~must_wait)

    def message(self, position: Position) -> str:
        return f"Enrolment ended by the rules of {position.rules.design.title}."

    def in_protocol(self, rules: Rules) -> Iterator[str]:
        if self.is_on(rules) and (words := own_words(rules.design, "protocol_completion")):
            yield words
