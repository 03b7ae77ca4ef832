"""Stricter rules than exclusion for stopping when even the lowest dose looks too toxic."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from app.core.arrays import Bools, Floats, Ints, above
from app.core.design import Design
from app.core.evidence import Evidence
from app.core.faults import Fault
from app.core.fields import InnerProbability, Model
from app.core.safety.rule import Case, Ending, Option, SafetyFlag
from app.core.wording import counted, percent

if TYPE_CHECKING:
    from app.core.position import Position
    from app.core.protocol import Protocol
    from app.core.rules import Rules

_MIN_PATIENTS = 3


class CurveStop(Model):
    """Stop once, by the design's curve, Pr(level 1's DLT rate is above `rate`) is above `probability`."""

    rate: InnerProbability
    probability: InnerProbability


THRESHOLD = Option[float | None](
    "lowest_dose_threshold",
    stored_as=float | None,
    accepts=InnerProbability,
    default=lambda design: None,
    description="Stop once level 1 has 3 patients and is this likely to be above the target, as 0.90. Default: off.",
    label="Stricter stop at the lowest dose",
    hint="Stop once it has 3 patients and is this likely to be above the target, usually 0.90. Default: off.",
    when_absent=None,
)
BY_CURVE = Option[CurveStop | None](
    "model_stop",
    stored_as=CurveStop | None,
    accepts=CurveStop,
    default=lambda design: None,
    description="For a design with a curve: stop once it makes level 1 likely to be too toxic. Default: off.",
    label="Stop by the curve",
    hint="Once the lowest dose's DLT rate is above the rate with this probability. Default: off.",
    when_absent=None,
)


class _LowestDoseStop(Ending):
    is_for_toxicity = True
    is_lasting = True
    since = 2

    @abstractmethod
    def limit(self, protocol: Protocol) -> float: ...

    @abstractmethod
    def chance(self, rules: Rules, evidence: Evidence) -> Floats: ...

    @abstractmethod
    def grounds(self, position: Position, chance: str) -> str: ...

    def is_on(self, rules: Rules) -> bool:
        return self.options[0].of(rules.protocol) is not None

    def _holds(self, rules: Rules, evidence: Evidence) -> Bools:
        return above(self.chance(rules, evidence), self.limit(rules.protocol))

    def ends(self, case: Case, allowed: Ints, must_wait: Bools) -> Bools:
        holds = self._holds(case.rules, case.evidence) & (case.evidence.enrolled > 0)
        if case.evidence.pending_levels is None or not holds.any():
            return holds
        # A stop is for good, so it must hold however the pending patients turn out. Until then the trial waits.
        return holds & self._holds(case.rules, case.evidence.once_resolved(with_dlts=False))

    def waits(self, case: Case, allowed: Ints) -> Bools | None:
        return self._holds(case.rules, case.evidence) if self.is_on(case.rules) else None

    def highest_backfill(self, case: Case) -> Ints | None:
        return np.where(self._holds(case.rules, case.evidence), 0, case.top) if self.is_on(case.rules) else None

    def flag(self, position: Position) -> SafetyFlag | None:
        if position.status == "waiting" and self.is_on(position.rules) and self._holds_at(position):
            message = f"{self.message(position)} The trial stops unless the pending patients bring that down."
            return SafetyFlag(code=f"{self.code}_pending", overrode=False, message=message)
        return super().flag(position)

    def _holds_at(self, position: Position) -> bool:
        return bool(position.pending and self._holds(position.rules, position.evidence)[0])

    def message(self, position: Position) -> str:
        chance = self.chance(position.rules, position.evidence)[0] if self.is_on(position.rules) else 0
        if not chance or not above(chance, limit := self.limit(position.protocol)):
            return "The trial had already stopped, as the lowest dose looked too toxic. Nothing later restarts it."
        return f"{self.grounds(position, percent(chance, beside=limit))}; the limit for stopping is {percent(limit)}."


class LowestDoseThreshold(_LowestDoseStop):
    code = "lowest_dose_stop"
    rank = 302
    title = "Stopped: the lowest dose looks too toxic"
    options = (THRESHOLD,)

    def limit(self, protocol: Protocol) -> float:
        return THRESHOLD.of(protocol) or 1

    def chance(self, rules: Rules, evidence: Evidence) -> Floats:
        patients, dlts, chance = evidence.patients[:, 0], evidence.dlts[:, 0], np.zeros(len(evidence))
        rows = np.flatnonzero(patients >= _MIN_PATIENTS)
        # The few distinct counts, since the beta function is slow.
        width = int(patients.max(initial=0)) + 1
        cells, places = np.unique(patients[rows].astype(np.intp) * width + dlts[rows], return_inverse=True)
        chance[rows] = rules.prob_above_target(*np.divmod(cells, width))[places]
        return chance

    def grounds(self, position: Position, chance: str) -> str:
        protocol = position.protocol
        return (
            f"With {counted(position.dlts[0], 'DLT')} in {counted(position.patients[0], 'patient')}, the probability "
            f"that the DLT rate at {protocol.dose(1)} is above {percent(protocol.target)} is {chance}"
        )

    def faults(self, protocol: Protocol, design: Design[Any]) -> Iterator[Fault]:
        if (threshold := THRESHOLD.of(protocol)) and threshold < 0.5:
            detail = "Must be at least 0.5: it is the probability at which to stop, usually 0.90, and no offset."
            yield Fault((THRESHOLD.name,), detail)

    def in_protocol(self, rules: Rules) -> Iterator[str]:
        if threshold := THRESHOLD.of(rules.protocol):
            yield (
                f"The trial stops with no MTD once the lowest dose has at least {_MIN_PATIENTS} evaluable patients and "
                f"the probability that its DLT rate is above {percent(rules.protocol.target)} is over "
                f"{percent(threshold)}, under the prior for exclusion. "
                "If pending patients could bring it back under that, the trial waits for them."
            )


class ModelStop(_LowestDoseStop):
    code = "model_stop"
    rank = 304
    title = "Stopped: the curve makes the lowest dose too toxic"
    options = (BY_CURVE,)

    def _setting(self, protocol: Protocol) -> CurveStop:
        setting = BY_CURVE.of(protocol)
        assert setting is not None
        return setting

    def limit(self, protocol: Protocol) -> float:
        return self._setting(protocol).probability

    def chance(self, rules: Rules, evidence: Evidence) -> Floats:
        chance = rules.design.prob_lowest_dose_above(evidence, self._setting(rules.protocol).rate)
        assert chance is not None
        return chance

    def grounds(self, position: Position, chance: str) -> str:
        protocol = position.protocol
        return (
            f"By {position.rules.design.title}'s curve, the probability that the DLT rate at {protocol.dose(1)} is "
            f"above {percent(self._setting(protocol).rate)} is {chance}"
        )

    def faults(self, protocol: Protocol, design: Design[Any]) -> Iterator[Fault]:
        if (setting := BY_CURVE.of(protocol)) is None:
            return
        nobody, first = np.zeros((1, len(protocol.doses)), dtype=int), np.ones(1, dtype=int)
        prior = design.prob_lowest_dose_above(Evidence(nobody, nobody, first, first), setting.rate)
        if prior is None:
            yield Fault((BY_CURVE.name,), f"{design.title} fits no curve. Use {THRESHOLD.name} instead.")
        elif above(prior[0], setting.probability):
            detail = f"The prior alone already meets it, with a probability of {percent(prior[0])}."
            yield Fault((BY_CURVE.name,), f"{detail} Raise the rate or the probability.")

    def in_protocol(self, rules: Rules) -> Iterator[str]:
        if setting := BY_CURVE.of(rules.protocol):
            yield (
                "The trial stops with no MTD once, by the fitted curve, the probability that the lowest dose's DLT "
                f"rate is above {percent(setting.rate)} is over {percent(setting.probability)}. If pending patients "
                "could bring it back under that, the trial waits for them."
            )
