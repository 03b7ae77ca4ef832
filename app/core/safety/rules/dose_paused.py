"""Pending patients must not dilute the DLTs that are already known."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from app.core.arrays import Bools, Ints
from app.core.evidence import Evidence
from app.core.families.backfill_design import BackfillDesign
from app.core.fields import Switch
from app.core.safety.rule import Case, Limit, Option, SafetyFlag
from app.core.safety.rules.exclusion import THRESHOLD, is_likely_too_toxic
from app.core.wording import percent

if TYPE_CHECKING:
    from app.core.position import Position
    from app.core.rules import Rules
IS_ON = Option[bool](
    "pause_on_known_dlts",
    stored_as=bool,
    accepts=Switch,
    default=lambda design: design.time_to_event or isinstance(design, BackfillDesign),
    description="Pause a dose whose known outcomes alone look too toxic. Default: on for designs that do not wait.",
    label="Pause on known DLTs",
    hint="While patients at the dose are pending. Default: yes for time-to-event and backfill designs.",
    follows_design=True,
    when_absent=False,
)
_MIN_DLTS = 2


def _are_alarming(rules: Rules, patients: Ints, dlts: Ints) -> Bools:
    return (dlts >= _MIN_DLTS) & is_likely_too_toxic(rules, patients, dlts)


def has_alarming_dlts(rules: Rules, patients: Ints, dlts: Ints) -> Bools:
    return rules.tabulated(_are_alarming)(patients, dlts) > 0


def is_paused(rules: Rules, patients: Ints, dlts: Ints) -> Bools:
    """For a dose with these evaluable patients, and some pending."""
    return IS_ON.of(rules.protocol) & has_alarming_dlts(rules, patients, dlts)


def lowest_paused(rules: Rules, evidence: Evidence) -> Ints:
    """One past the ladder's top where there is none."""
    past_the_top = evidence.patients.shape[1] + 1
    levels = np.arange(1, past_the_top, dtype=np.int16)[:, None]
    meets = ((evidence.pending > 0) & has_alarming_dlts(rules, evidence.patients, evidence.dlts)).T
    return np.asarray(
        past_the_top - ((past_the_top - levels) * (meets & (levels <= evidence.highest_open))).max(axis=0)
    )


def _level(position: Position) -> int | None:
    level = int(lowest_paused(position.rules, position.evidence)[0]) if position.pending else None
    return level if level and level <= position.highest_open else None


def paused_doses(position: Position) -> tuple[int, ...]:
    """The paused dose, and the open ones above it."""
    level = _level(position) if IS_ON.of(position.protocol) else None
    return tuple(range(level, position.highest_open + 1)) if level else ()


class DosePaused(Limit):
    code = "dose_paused"
    rank = 230
    since = 2
    options = (IS_ON,)

    def ceiling(self, case: Case) -> Ints | None:
        if not IS_ON.of(case.protocol) or case.evidence.pending_levels is None:
            return None
        return np.maximum(lowest_paused(case.rules, case.evidence) - 1, 1)

    def waits(self, case: Case, allowed: Ints) -> Bools | None:
        return np.asarray(lowest_paused(case.rules, case.evidence) == 1) if IS_ON.of(case.protocol) else None

    def highest_backfill(self, case: Case) -> Ints | None:
        return lowest_paused(case.rules, case.evidence) - 1 if IS_ON.of(case.protocol) else None

    def flag(self, position: Position) -> SafetyFlag | None:
        if _level(position) is None or position.status == "stopped":
            return None
        assert position.ruling is not None
        bars_every_dose = 1 in paused_doses(position) and position.ruling.proposal[0] >= 0 and not position.endings
        overrode = bool(bars_every_dose) or position.is_restricted_by(self.code)
        return SafetyFlag(code=self.code, overrode=overrode, message=self.message(position))

    def message(self, position: Position) -> str:
        level, protocol = _level(position) or 0, position.protocol
        patients, dlts, limit = position.patients[level - 1], position.dlts[level - 1], THRESHOLD.of(protocol)
        chance = percent(position.rules.prob_above_target(np.array([patients]), np.array([dlts]))[0], beside=limit)
        grounds = (
            f"{dlts} of the {patients} evaluable patients at {protocol.dose(level)} had a DLT. On these alone, the "
            f"probability of a DLT rate above {percent(protocol.target)} is {chance}; the limit is {percent(limit)}."
        )
        if IS_ON.of(protocol):
            return f"{grounds} Nobody new gets this dose or a higher one until more of its outcomes are known."
        if position.next_dose is not None and position.next_dose >= level:
            return f"{grounds} This protocol does not pause it: the committee can hold, or amend that setting."
        return grounds

    def in_protocol(self, rules: Rules) -> Iterator[str]:
        if IS_ON.of(rules.protocol):
            yield (
                f"A dose is paused while it has pending patients, and its evaluable patients alone have at least "
                f"{_MIN_DLTS} DLTs and put its DLT rate above the target with a probability over "
                f"{percent(THRESHOLD.of(rules.protocol))}. Nobody new gets it or a higher dose. If it "
                "is the lowest dose, the trial waits."
            )
