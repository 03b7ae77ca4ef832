"""How well a protocol selects on the standard curves, beside plain BOIN with the same ladder and sizes."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from math import sqrt
from typing import NamedTuple

from app.core.faults import InvalidInput
from app.core.protocol import Protocol, make_protocol
from app.core.rules import rules_for
from app.core.wording import percent
from app.simulation.checks.early_escalation import early_escalation
from app.simulation.checks.findings import ProtocolWarning
from app.simulation.checks.remedies import Change, advice, parameter_changes, safety_changes, what_mends
from app.simulation.deadline import OutOfTime
from app.simulation.one_protocol import cost_of_a_trial, simulate_alone, standard_curves
from app.simulation.request import Scenario
from app.simulation.results import ScenarioResult

_REFERENCE = "boin"
_MOST_TRIALS, _FEWEST_TRIALS = 1000, 60
# Simulated patients a curve, weighted by their cost.
_WORK, _TIMED_COST = 60_000, 6
_SETTINGS_TRIED, _RATES_SHOWN = 14, 10
# In shares of trials, beyond two standard errors.
_MUCH_WORSE, _MORE_OVERDOSES, _OFTEN, _MOSTLY = 0.15, 0.15, 0.3, 0.5


class _Figures(NamedTuple):
    """Of one curve."""

    correct: float
    overdose: float

    @classmethod
    def of(cls, result: ScenarioResult) -> "_Figures":
        if result.obd_selection is None:
            return cls(result.metrics.correct_selection, result.metrics.selection_above_mtd)
        return cls(1, sum(result.obd_selection[max(result.true_mtd, default=0) :]))  # It does not aim at the MTD.


def _simulated(protocol: Protocol, scenarios: Sequence[Scenario], trials: int) -> list[_Figures]:
    if rules_for(protocol).backfill and protocol.dlt_window_days is None:
        protocol = protocol.model_copy(update={"dlt_window_days": 28.0})  # Arrivals scale with it, so any will do.
    return [_Figures.of(result) for result in simulate_alone(protocol, scenarios, trials, "monte_carlo").results]


def _planned_trials(protocol: Protocol) -> int:
    return min(max(_WORK // cost_of_a_trial(protocol, timed_cost=_TIMED_COST), _FEWEST_TRIALS), _MOST_TRIALS)


@lru_cache(maxsize=64)
def _of_the_reference(reference: Protocol) -> list[_Figures]:
    return _simulated(reference, standard_curves(reference), _planned_trials(reference))


def _reference(protocol: Protocol) -> Protocol | None:
    """None for a target too high for it."""
    shared = protocol.model_dump(include={"doses", "target", "cohort_size", "max_sample_size", "start_dose"})
    try:
        return make_protocol(**shared, design={"name": _REFERENCE})
    except InvalidInput:
        return None


def poor_selection(protocol: Protocol) -> Iterator[ProtocolWarning]:
    curves, trials, reference = standard_curves(protocol), _planned_trials(protocol), _reference(protocol)
    others = _of_the_reference(reference) if reference else [_Figures(0, 0)] * len(curves)
    compared = []
    # The ends of the ladder first: they show most faults, should time run out.
    with suppress(OutOfTime):
        for index in sorted(range(len(curves)), key=lambda index: -abs(index - (len(curves) - 2) / 2)):
            (own,) = _simulated(protocol, [curves[index]], trials)
            compared.append(_Comparison(curves[index], own, others[index], trials))
    if parts := [*_too_seldom_right(protocol, compared), *_too_often_above(protocol, compared)]:
        method = f"The figures are from {trials:,} simulated trials on each standard curve."
        yield ProtocolWarning(code="poor_selection", message=" ".join([*parts, method]))
    if len(compared) < len(curves):
        raise OutOfTime


class _Comparison(NamedTuple):
    curve: Scenario
    own: _Figures
    reference: _Figures
    trials: int

    def noise(self, share: float) -> float:
        return 2 * sqrt(max(share * (1 - share), 1 / self.trials) / self.trials)

    @property
    def shortfall(self) -> float:
        """Positive if it is right much less often, and less than two thirds as often, as the reference."""
        at_best = self.own.correct + self.noise(self.own.correct)
        return min(self.reference.correct - _MUCH_WORSE, self.reference.correct * 2 / 3) - at_best

    @property
    def excess(self) -> float:
        """Positive if it mostly selects an overdose, or often does and the reference much less."""
        limit = min(max(self.reference.overdose + _MORE_OVERDOSES, _OFTEN), _MOSTLY)
        return self.own.overdose - self.noise(self.own.overdose) - limit

    @property
    def truth(self) -> str:
        if len(self.curve.toxicity) > _RATES_SHOWN:
            return f'the standard curve "{self.curve.name}"'
        return "true DLT rates of " + ", ".join(f"{rate:.0%}" for rate in self.curve.toxicity)


def _mends(protocol: Protocol, worst: _Comparison, changes: list[Change]) -> list[Change]:
    def is_mended(other: Protocol) -> bool:
        again = worst._replace(own=_simulated(other, [worst.curve], worst.trials)[0])
        gain = max(again.own.correct - worst.own.correct, worst.own.overdose - again.own.overdose)
        return again.excess <= 0 and gain >= _MUCH_WORSE

    tried = [*changes, *parameter_changes(protocol, (2, 0.5))][:_SETTINGS_TRIED]
    larger = Change("", "max_sample_size", 2 * protocol.max_sample_size)
    return what_mends(protocol, tried, is_mended) or what_mends(protocol, [larger], is_mended)


def _stricter(protocol: Protocol) -> list[Change]:
    bound = round(min(1.2 * protocol.target, 0.99), 3)
    changes = safety_changes(protocol, exclusion_threshold=0.95, exclusion_min_patients=3, mtd_max_estimate=bound)
    return changes + safety_changes(protocol, lowest_dose_threshold=0.9, mtd_min_patients=6)


def _fewest_to_escalate(protocol: Protocol) -> int:
    """A remedy for slowness must not be to escalate with nobody evaluable."""
    if not rules_for(protocol).design.time_to_event:
        return protocol.cohort_size
    with suppress(OutOfTime):
        if not early_escalation(Change("safety", "min_patients_to_escalate", 0).made_to(protocol)):
            return 0
    return 1


def _too_seldom_right(protocol: Protocol, compared: list[_Comparison]) -> Iterator[str]:
    worst = max(compared, key=lambda each: each.shortfall, default=None)
    if worst is None or worst.shortfall <= 0:
        return
    off = dict.fromkeys(("stop_at_patients", "lowest_dose_threshold", "model_stop", "mtd_max_estimate"))
    needed = _fewest_to_escalate(protocol)
    changes = safety_changes(protocol, min_patients_to_escalate=needed, **off, exclusion_threshold=0.95)
    if min(worst.curve.toxicity) > protocol.target:
        changes = _stricter(protocol)
    yield (
        f"With {worst.truth}, it selects correctly in {worst.own.correct:.0%} of trials, where BOIN does in "
        f"{worst.reference.correct:.0%}."
    )
    yield advice(protocol, _mends(protocol, worst, changes), "it does much better on that curve")


def _too_often_above(protocol: Protocol, compared: list[_Comparison]) -> Iterator[str]:
    worst = max(compared, key=lambda each: each.excess, default=None)
    if worst is None or worst.excess <= 0:
        return
    beside = f", where BOIN does in {worst.reference.overdose:.0%}" * bool(worst.reference.overdose)
    yield (
        f"With {worst.truth} and a target of {percent(protocol.target)}, it selects too toxic a dose in "
        f"{worst.own.overdose:.0%} of trials{beside}."
    )
    yield advice(protocol, _mends(protocol, worst, _stricter(protocol)), "it does so much less often")
