"""The paper's rules 1 and 2: a dose that is too toxic closes for good, with all above it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from app.core.arrays import Bools, Ints, above
from app.core.doses import Dose
from app.core.fields import InnerProbability, PositiveCount
from app.core.safety.rule import Case, Ending, Limit, Option, Rule, SafetyFlag
from app.core.wording import counted, number, percent
from app.core.wording.models import own_words

if TYPE_CHECKING:
    from app.core.position import Position
    from app.core.rules import Rules

THRESHOLD = Option[float](
    "exclusion_threshold",
    stored_as=float,
    accepts=InnerProbability,
    default=lambda design: 0.95,
    description="Exclude a dose once Pr(its DLT rate is above the target) is above this. Default 0.95.",
    label="Exclusion threshold",
    hint="Exclude a dose once it is this likely to be above the target. Default: 0.95.",
)
MIN_PATIENTS = Option[int](
    "exclusion_min_patients",
    stored_as=int,
    accepts=PositiveCount,
    # In titration the first DLT calls for more patients at the dose, and so must not close it by itself.
    default=lambda design: max(design.exclusion_min_patients, 2 if design.setting.titration else 1),
    description="No exclusion with fewer evaluable patients at the dose. The default depends on the design.",
    label="Patients needed to exclude",
    hint="The default depends on the design.",
    follows_design=True,
)


def is_likely_too_toxic(rules: Rules, patients: Ints, dlts: Ints) -> Bools:
    return above(rules.prob_above_target(patients, dlts), THRESHOLD.of(rules.protocol))


def meets_probability_rule(rules: Rules, patients: Ints, dlts: Ints) -> Bools:
    return is_likely_too_toxic(rules, patients, dlts) & (patients >= MIN_PATIENTS.of(rules.protocol))


@dataclass(frozen=True)
class Exclusion:
    """Why a dose and all above it are closed: the figures at the time."""

    dose: Dose
    patients: int
    dlts: int
    pending: int
    probability: float
    threshold: float
    by_design: bool
    """A rule of the design's own closed it, and the probability did not."""

    @classmethod
    def at(cls, position: Position, level: int) -> Exclusion:
        rules, protocol = position.rules, position.protocol
        patients, dlts, pending = position.patients[level - 1], position.dlts[level - 1], position.pending_at(level)
        counts = np.array([patients + pending]), np.array([dlts])
        chance, by_design = float(rules.prob_above_target(*counts)[0]), not meets_probability_rule(rules, *counts)[0]
        return cls(protocol.dose(level), patients, dlts, pending, chance, THRESHOLD.of(protocol), by_design)


def excluded_range(position: Position) -> str:
    """The subject and verb of a sentence about the excluded doses."""
    lowest = position.protocol.dose(position.highest_open + 1)
    return f"{lowest} is" if len(position.excluded_doses) == 1 else f"{lowest} and all higher doses are"


def closure_flag(position: Position) -> SafetyFlag:
    """Why the lowest closed dose is closed."""
    cause = position.exclusion
    overrode = position.ruling is not None and bool(position.ruling.proposes_excluded[0])
    if cause is None:
        message = f"{excluded_range(position)} closed by an amendment."
        return SafetyFlag(code="dose_closed", overrode=overrode, message=message)
    counts = f"{counted(cause.dlts, 'DLT')} in {counted(cause.patients, 'patient')}"
    even_if = f", even if the {cause.pending} pending there had none" if cause.pending else ""
    grounds = (
        f"{position.rules.design.title} closes {cause.dose}{even_if}"
        if cause.by_design
        else f"the probability that the DLT rate at {cause.dose} is above {percent(position.protocol.target)} was "
        f"{percent(cause.probability, beside=cause.threshold)}{even_if}; the limit is {percent(cause.threshold)}"
    )
    message = f"{excluded_range(position)} excluded: with {counts}, {grounds}."
    return SafetyFlag(code="dose_excluded", overrode=overrode, message=message)


class DoseExcluded(Rule):
    code = "dose_excluded"
    rank = 100
    options = (THRESHOLD, MIN_PATIENTS)

    def flag(self, position: Position) -> SafetyFlag | None:
        given = position.latest.dose_level if position.latest else 0
        return closure_flag(position) if max(position.current, given) > position.highest_open else None

    def in_protocol(self, rules: Rules) -> Iterator[str]:
        protocol, (alpha, beta) = rules.protocol, rules.design.exclusion_prior
        yield (
            "A dose and all above it are excluded for good once it has at least "
            f"{counted(MIN_PATIENTS.of(protocol), 'patient')} and the posterior probability "
            f"that its DLT rate is above {percent(protocol.target)} is over "
            f"{percent(THRESHOLD.of(protocol))}, under a Beta({number(alpha)}, {number(beta)}) prior."
        )
        if own := own_words(rules.design, "protocol_exclusion"):
            yield own
        if rules.design.time_to_event:
            yield "For exclusion, pending patients count as patients with no DLT."
        else:
            yield "With patients pending, a dose is excluded only if it would be however they turned out."


class EscalationBlocked(Limit):
    code = "escalation_blocked"
    rank = 110
    title = "Excluded dose blocked"

    def ceiling(self, case: Case) -> Ints:
        return case.evidence.highest_open

    def message(self, position: Position) -> str:
        assert position.ruling is not None
        level = min(int(position.ruling.proposal[0]), len(position.patients))
        return f"The design's proposal, {position.protocol.dose(level)}, is an excluded dose."

    def in_protocol(self, rules: Rules) -> Iterator[str]:
        yield (
            "Nobody is given a dose that is excluded, or that an amendment has closed. If the design proposes one, the "
            "next dose is at most the highest open dose."
        )


class EarlyStop(Ending):
    code = "early_stop"
    rank = 300
    title = "Stopped for toxicity"
    is_for_toxicity = True

    def ends(self, case: Case, allowed: Ints, must_wait: Bools) -> Bools:
        return np.asarray(case.evidence.highest_open == 0)

    def message(self, position: Position) -> str:
        return f"The lowest dose, {position.protocol.doses[0]}, is too toxic."

    def in_protocol(self, rules: Rules) -> Iterator[str]:
        yield "If the lowest dose is excluded, the trial stops with no MTD."
