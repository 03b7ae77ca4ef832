"""The decision: what the design proposed, what the safety rules made of it, and why."""

from collections.abc import Iterator, Sequence
from math import isnan
from typing import Literal

from app.core.arrays import Floats
from app.core.cohorts import Cohort, check_cohorts, parse_outcomes
from app.core.design import WAIT, Basis, CandidateModel, Reasoning, move_between
from app.core.deviations import Plan, deviations
from app.core.doses import Dose
from app.core.fields import Model
from app.core.position import Position, Status
from app.core.protocol import Protocol
from app.core.safety.catalogue import ENDINGS
from app.core.safety.flags import safety_flags
from app.core.safety.rule import SafetyFlag
from app.core.wording.explanation import explain

Action = Literal["start", "escalate", "stay", "deescalate", "wait", "stop"]

_ENDING_CODES = frozenset(rule.code for rule in ENDINGS)


class Proposal(Model):
    """What the design said, before any safety rule."""

    basis: Basis
    action: Action
    dose_level: int | None
    """Null for `wait` and `stop`, and for a step off the ladder."""
    models: tuple[CandidateModel, ...]
    """The Bayes rule's candidates, from the lowest interval up or by dose. Empty for other designs."""


class DoseSummary(Model):
    level: int
    amount: float
    unit: str
    label: str | None
    patients: int
    """Evaluable patients."""
    dlts: int
    pending: int
    estimate: float | None
    """The design's estimate of the DLT probability: its fitted curve, or else the isotonic one."""
    interval: tuple[float, float] | None
    """The estimate's 95% credible interval."""
    prob_above_target: float | None
    """Pr(DLT rate > target) from this dose's evaluable patients alone, as the exclusion rule has it."""
    prob_underdose: float | None
    """For designs such as BLRM: the probabilities that the DLT rate is below, in and above the target interval."""
    prob_target: float | None
    prob_overdose: float | None


class DesignVersion(Model):
    name: str
    version: int


class Decision(Model):
    status: Status
    """`stopped` is for toxicity."""
    current_dose: int | None
    """The latest cohort's level, unless it was backfill or changed nothing. Null before the first cohort."""
    proposal: Proposal
    action: Action
    next_dose: int | None
    """The level for the next cohort. Null for `wait` and `stop`."""
    next_cohort_size: int | None
    safety_flags: tuple[SafetyFlag, ...]
    excluded_doses: tuple[int, ...]
    mtd: int | None
    """Null until the trial is `completed`."""
    doses: tuple[DoseSummary, ...]
    explanation: str
    design: DesignVersion

    def dose(self, level: int) -> Dose:
        summary = self.doses[level - 1]
        return Dose(amount=summary.amount, unit=summary.unit, label=summary.label)

    @property
    def enrolled(self) -> int:
        """Evaluable and pending patients."""
        return sum(dose.patients + dose.pending for dose in self.doses)

    @property
    def has_ended(self) -> bool:
        """Enrolment is over, though outcomes may still be pending."""
        return self.action == "stop" or any(flag.code in _ENDING_CODES for flag in self.safety_flags)

    @property
    def dlts(self) -> int:
        return sum(dose.dlts for dose in self.doses)


def recommend(protocol: Protocol, cohorts: Sequence[Cohort] | str = ()) -> Decision:
    """The decision after these cohorts, which may be a string such as `1NNN 2NTN`. Raises InvalidInput."""
    if isinstance(cohorts, str):
        cohorts = parse_outcomes(cohorts)
    check_cohorts(cohorts, protocol)
    before = Position.of(protocol, cohorts[:-1])
    if not cohorts:
        return decide(before)
    position = before.after(cohorts[-1])
    return decide(
        position,
        newly_excluded=position.highest_open < before.highest_open,
        notes=deviation_flags(deviations(before, cohorts[-1], Plan.at(before))),
    )


def deviation_flags(departures: Sequence[str], subject: str = "The latest cohort") -> list[SafetyFlag]:
    if not departures:
        return []
    return [SafetyFlag(code="deviation", overrode=False, message=f"{subject} {'. It '.join(departures)}.")]


def decide(position: Position, *, newly_excluded: bool = False, notes: Sequence[SafetyFlag] = ()) -> Decision:
    """`notes` are flags about how the trial came here, which the position alone cannot know."""
    design = position.rules.design
    proposal, reasoning = _proposal(position)
    flags = (*safety_flags(position, newly_excluded=newly_excluded), *notes)
    estimates = design.estimate(position.evidence)
    return Decision(
        status=position.status,
        current_dose=position.current if position.latest else None,
        proposal=proposal,
        action=action_at(position),
        next_dose=position.next_dose,
        next_cohort_size=position.next_cohort_size,
        safety_flags=flags,
        excluded_doses=position.excluded_doses,
        mtd=position.mtd,
        doses=tuple(_dose_summaries(position, estimates)),
        explanation=explain(position, reasoning, flags, estimates),
        design=DesignVersion(name=design.name, version=design.version),
    )


def action_at(position: Position) -> Action:
    if position.next_dose is None:
        return "wait" if position.status == "waiting" else "stop"
    return move_between(position.current, position.next_dose) if position.latest else "start"


def _proposal(position: Position) -> tuple[Proposal, str]:
    design = position.rules.design
    if position.ruling is None:
        return Proposal(basis="rule", action="start", dose_level=position.current, models=()), ""
    if position.status == "waiting" and not design.time_to_event:
        # A proposal from half a cohort would read as advice.
        level, reasoning = WAIT, Reasoning("")
    elif not any(position.patients) and not position.pending:
        level, reasoning = position.current, Reasoning("")
    else:
        level, reasoning = int(position.ruling.proposal[0]), design.explain(position.evidence)
    action: Action = move_between(position.current, level) if level >= 0 else "wait" if level == WAIT else "stop"
    if level == WAIT and position.status != "waiting":
        reasoning = Reasoning("")  # An exclusion has overruled the wait.
    on_ladder = level if 1 <= level <= len(position.patients) else None
    return Proposal(basis=design.basis, action=action, dose_level=on_ladder, models=reasoning.models), reasoning.text


def _dose_summaries(position: Position, estimates: Floats) -> Iterator[DoseSummary]:
    evidence = position.evidence
    above_target = position.rules.prob_above_target(evidence.patients[0], evidence.dlts[0]).tolist()
    chances = position.rules.design.interval_probabilities(evidence)
    for index, (estimate, lower, upper) in enumerate(estimates.tolist()):
        under, on_target, over = (None, None, None) if chances is None else chances[index]
        dose = position.protocol.doses[index]
        yield DoseSummary(
            level=index + 1,
            amount=dose.amount,
            unit=dose.unit,
            label=dose.label,
            patients=position.patients[index],
            dlts=position.dlts[index],
            pending=position.pending_at(index + 1),
            estimate=None if isnan(estimate) else estimate,
            interval=None if isnan(lower) else (lower, upper),
            prob_above_target=above_target[index] if position.patients[index] else None,
            prob_underdose=under,
            prob_target=on_target,
            prob_overdose=over,
        )
