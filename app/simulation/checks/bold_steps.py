"""Searches the histories that a protocol can lead to for steps that a physician would balk at."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from app.core.arrays import Bools, Floats, Ints, above, below
from app.core.cohorts import Cohort
from app.core.evidence import Evidence
from app.core.protocol import Protocol
from app.core.safety.rules import no_skipping
from app.core.wording import percent
from app.simulation.arms import Arm, Start
from app.simulation.checks.findings import ProtocolWarning, history_in_words
from app.simulation.states import evidence_of, judge, merge, opening_states, treat

LARGE_STEP = 3.5
# States a cohort, and cohorts. A slower design gets fewer states, by its cost.
_WIDTH, _DEPTH = 1500, 20


@dataclass(frozen=True)
class _Layer:
    """The states after one more cohort, each with the cohort and the state that it came by."""

    evidence: Evidence
    next_dose: Ints
    cohorts: Ints
    """(3, states): level, patients and DLTs."""
    parents: Ints
    before: "_Layer | None"

    def history(self, state: int) -> list[Cohort]:
        level, patients, dlts = self.cohorts[:, state].tolist()
        earlier = self.before.history(int(self.parents[state])) if self.before else []
        return [*earlier, Cohort(dose_level=level, patients=patients, dlts=dlts)]


def _layers(protocol: Protocol) -> Iterator[_Layer]:
    start = Start.of(Arm(label="", protocol=protocol))
    rules, (states, outcomes) = start.known.rules, opening_states(start)
    width, layer = max(_WIDTH // rules.design.cost, 16), None
    for _ in range(_DEPTH):
        if not len(live := np.flatnonzero(outcomes.next_dose)):
            return
        counts = outcomes.cohort_size[live] + 1
        parents = np.repeat(live, counts)
        dlts = np.arange(len(parents)) - np.searchsorted(parents, parents)
        cohorts = np.array([outcomes.next_dose[parents], outcomes.cohort_size[parents], dlts], dtype=np.int16)
        states, places = merge(treat(rules, states.take(parents, axis=1), *cohorts))
        kept = _varied(evidence_of(rules, states), width)
        states, moves = states.take(kept, axis=1), np.unique(places, return_index=True)[1][kept]
        outcomes = judge(rules, states)
        yield (
            layer := _Layer(evidence_of(rules, states), outcomes.next_dose, cohorts[:, moves], parents[moves], layer)
        )


def _varied(evidence: Evidence, most: int) -> Ints:
    """The states to go on with: one for each level and count at the current dose, and then others by a fixed lot."""
    order = np.random.default_rng(0).permutation(len(evidence))
    kinds = np.array([evidence.current, evidence.patients_here, evidence.dlts_here], dtype=np.int16)
    is_first = np.zeros(len(order), dtype=bool)
    is_first[np.unique(merge(kinds[:, order])[1], return_index=True)[1]] = True
    is_over = evidence.current[order] > evidence.highest_open[order]
    return np.sort(order[np.argsort(~is_first + 2 * is_over, kind="stable")][:most])


def bold_steps(protocol: Protocol) -> Iterator[ProtocolWarning]:
    """Each with one of the shortest histories that show it."""
    searches: list[Callable[[Protocol, _Layer], ProtocolWarning | None]] = [_escalation_above_target]
    if warning := _large_step_on_the_ladder(protocol):
        yield warning
    elif not no_skipping.IS_ON.of(protocol):
        searches.append(_leap)
    for layer in _layers(protocol):
        for search in list(searches):
            if warning := search(protocol, layer):
                searches.remove(search)
                yield warning
        if not searches:
            return


def _well_above(target: float) -> float:
    """BOIN takes 1.4 times the target to be clearly too toxic. A low target needs a margin beside that."""
    return max(1.4 * target, target + 0.1)


def _worst(found: Bools, badness: Floats) -> int | None:
    return int(np.where(found, badness, -1).argmax()) if found.any() else None


def _escalation_above_target(protocol: Protocol, layer: _Layer) -> ProtocolWarning | None:
    evidence = layer.evidence
    rate = evidence.dlts_here / np.maximum(evidence.patients_here, 1)
    state = _worst((layer.next_dose > evidence.current) & ~below(rate, _well_above(protocol.target)), rate)
    if state is None:
        return None
    dose, higher = (protocol.dose(int(levels[state])) for levels in (evidence.current, layer.next_dose))
    return ProtocolWarning(
        code="escalates_above_target",
        message=(
            f"After {history_in_words(protocol, layer.history(state))}, the trial escalates to {higher}, though the "
            f"observed DLT rate at {dose} is {percent(rate[state])} and the target is {percent(protocol.target)}. "
            'With safety.coherence_scope set to "dose", it does not.'
        ),
    )


def _large_step_on_the_ladder(protocol: Protocol) -> ProtocolWarning | None:
    steps = [(b.amount / a.amount, a, b) for a, b in pairwise(protocol.doses[protocol.start_dose - 1 :])]
    if not (large := [step for step in steps if above(step[0], LARGE_STEP)]):
        return None
    ratio, lower, higher = max(large, key=lambda step: step[0])
    others = f" {len(large)} steps of the ladder are over {LARGE_STEP} times." * (len(large) > 1)
    between = lower.model_copy(update={"amount": float(f"{lower.amount * ratio**0.5:.2g}"), "label": None})
    return ProtocolWarning(
        code="large_step",
        message=(
            f"The step from {lower} to {higher} multiplies the dose by {ratio:.3g}.{others} Check the amounts, or add "
            f"to doses one between them, such as {between}."
        ),
    )


def _leap(protocol: Protocol, layer: _Layer) -> ProtocolWarning | None:
    amounts = np.array([0, *(dose.amount for dose in protocol.doses)])
    highest = ((layer.evidence.patients > 0) * np.arange(1, len(amounts))).max(axis=1)
    ratio = amounts[layer.next_dose] / amounts[highest]
    if (state := _worst(above(ratio, LARGE_STEP), ratio)) is None:
        return None
    return ProtocolWarning(
        code="large_step",
        message=(
            f"After {history_in_words(protocol, layer.history(state))}, the trial leaps to "
            f"{protocol.dose(int(layer.next_dose[state]))}, which is {ratio[state]:.3g} times the highest dose given. "
            f"With safety.no_skipping set to true, or safety.max_dose_ratio set to {LARGE_STEP}, it does not."
        ),
    )
