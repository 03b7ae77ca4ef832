"""The decision: what the design proposed, what the safety rules made of it, and why."""

from collections.abc import Sequence
from typing import Any, Literal

from pydantic import model_validator

from app.core.backfill import BackfillPlaces, backfill_places
from app.core.cohorts import Cohort, check_cohorts, parse_outcomes
from app.core.design import WAIT, Basis, CandidateModel, Reasoning, move_between
from app.core.deviations import Plan, deviation_flags, deviations
from app.core.dose_summaries import DoseSummary, EstimateBasis, dose_summaries, estimate_basis, figures_that_1_0_lacked
from app.core.doses import Dose
from app.core.fields import Model, unless_it_is
from app.core.findings import FINDINGS
from app.core.position import Position, Status
from app.core.protocol import Protocol
from app.core.safety.catalogue import ENDING_CODES
from app.core.safety.flags import safety_flags
from app.core.safety.rule import SafetyFlag
from app.core.safety.rules.dose_paused import paused_doses
from app.core.wording.explanation import explain
from app.core.wording.titration import titration_reasoning

Action = Literal["start", "escalate", "stay", "deescalate", "wait", "stop"]


class Proposal(Model):
    """What the design said, before any safety rule."""

    basis: Basis
    action: Action
    dose_level: int | None
    """Null for `wait` and `stop`, and for a step off the ladder."""
    models: tuple[CandidateModel, ...]
    """The Bayes rule's candidates, from the lowest interval up or by dose. Empty for other designs."""


class DesignVersion(Model):
    name: str
    version: int


class Decision(Model):
    status: Status
    """`stopped` is for toxicity, or by the committee."""
    current_dose: int | None
    """The latest cohort's level, unless it was backfill or changed nothing. Null before the first cohort."""
    proposal: Proposal
    action: Action
    next_dose: int | None
    """The level for the next cohort. Null for `wait` and `stop`."""
    next_cohort_size: int | None
    cohort_is_open: bool = False
    """The latest cohort is still being filled, and `next_cohort_size` is the places left in it."""
    safety_flags: tuple[SafetyFlag, ...]
    excluded_doses: tuple[int, ...]
    paused_doses: tuple[int, ...] = ()
    """Open levels that nobody new may get for now."""
    mtd: int | None
    """Null until the trial is `completed`."""
    obd: int | None = None
    """The optimal biological dose, of a completed trial whose design selects one. It is never above the MTD."""
    seeks_obd: bool = unless_it_is(False)
    """Whether the design selects one. The dose to take forward is then `obd`, and none if that is null."""
    titrating: bool = unless_it_is(False)
    """Accelerated titration is still under way."""
    backfill: tuple[BackfillPlaces, ...] = unless_it_is(())
    """While the advice is to wait: the lower doses that may be backfilled. The first gets the next patient."""
    doses: tuple[DoseSummary, ...]
    estimate_basis: EstimateBasis
    """What each dose's `estimate` and `interval` are."""
    explanation: str
    design: DesignVersion

    @model_validator(mode="before")
    @classmethod
    def _with_the_figures_that_an_older_release_lacked(cls, data: Any) -> Any:
        is_older = isinstance(data, dict) and "estimate_basis" not in data
        return {**data, **figures_that_1_0_lacked(data)} if is_older else data

    def dose(self, level: int) -> Dose:
        summary = self.doses[level - 1]
        return Dose(amount=summary.amount, unit=summary.unit, label=summary.label)

    @property
    def enrolled(self) -> int:
        """Evaluable and pending patients."""
        return sum(dose.patients + dose.pending for dose in self.doses)

    @property
    def plans_backfill(self) -> bool:
        return self.doses[0].backfilled is not None

    @property
    def counted(self) -> int:
        """Toward the sample size: without the backfill of a design that plans it."""
        return self.enrolled - sum(dose.backfilled or 0 for dose in self.doses)

    @property
    def treated(self) -> int:
        """With those who were not evaluable."""
        return sum(dose.treated or dose.patients + dose.pending for dose in self.doses)

    @property
    def has_ended(self) -> bool:
        """Enrolment is over, though outcomes may still be pending."""
        return self.action == "stop" or any(flag.code in ENDING_CODES for flag in self.safety_flags)

    @property
    def dlts(self) -> int:
        return sum(dose.dlts for dose in self.doses)


def recommend(protocol: Protocol, cohorts: Sequence[Cohort] | str = ()) -> Decision:
    """The decision after these cohorts, which may be a string such as `1NNN 2NTN`. Raises InvalidInput."""
    if isinstance(cohorts, str):
        cohorts = parse_outcomes(cohorts, protocol)
    check_cohorts(cohorts, protocol)
    before = position = Position.start(protocol)
    departures = {}
    for number, cohort in enumerate(cohorts, start=1):
        before, position = position, position.after(cohort)
        if found := deviations(before, cohort, Plan.at(before)):
            departures[number] = found
    notes = [*deviation_flags(departures), *(flag for each in FINDINGS for flag in each.flags(cohorts, protocol))]
    return decide(position, newly_excluded=position.highest_open < before.highest_open, notes=notes)


def decide(position: Position, *, newly_excluded: bool = False, notes: Sequence[SafetyFlag] = ()) -> Decision:
    """`notes` are flags about how the trial came here, which the position alone cannot know."""
    design = position.rules.design
    proposal, reasoning = _proposal(position)
    noted = {note.code for note in notes}  # A note names the patients, where a rule can only count them.
    by_rules = safety_flags(position, newly_excluded=newly_excluded)
    flags = (*(flag for flag in by_rules if flag.code not in noted), *notes)
    doses = tuple(dose_summaries(position))
    backfill = backfill_places(position)
    return Decision(
        status=position.status,
        current_dose=position.current if position.latest else None,
        proposal=proposal,
        action=action_at(position),
        next_dose=position.next_dose,
        next_cohort_size=position.next_cohort_size,
        cohort_is_open=bool(position.open_places) and position.status == "enrolling",
        safety_flags=flags,
        excluded_doses=position.excluded_doses,
        paused_doses=paused_doses(position),
        mtd=position.mtd,
        obd=position.obd,
        seeks_obd=position.rules.obd_design is not None,
        titrating=position.titration is not None and not position.endings,
        backfill=backfill,
        doses=doses,
        estimate_basis=estimate_basis(position),
        explanation=explain(position, reasoning, flags, doses, backfill),
        design=DesignVersion(name=design.name, version=design.version),
    )


def action_at(position: Position) -> Action:
    if position.next_dose is None:
        return "wait" if position.status == "waiting" else "stop"
    return move_between(position.current, position.next_dose) if position.latest else "start"


def _proposal(position: Position) -> tuple[Proposal, str]:
    design = position.rules.design
    if position.halt:
        return Proposal(
            basis="rule", action="stop" if position.halt == "stop" else "wait", dose_level=None, models=()
        ), ""
    if position.ruling is None:
        return Proposal(basis="rule", action="start", dose_level=position.current, models=()), ""
    if position.open_places:
        return Proposal(basis="rule", action="stay", dose_level=position.current, models=()), ""
    is_asked = int(position.ruling.proposal[0]) != WAIT and not position.rules.awaits_dlts(position.evidence)[0]
    if position.titration:
        return _titration_proposal(position, int(position.ruling.proposal[0]))
    if position.status == "waiting" and not (design.time_to_event or is_asked):
        # A proposal from half a cohort would read as advice.
        level, reasoning = WAIT, Reasoning("")
    elif position.evidence.awaiting_response is not None:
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


def _titration_proposal(position: Position, level: int) -> tuple[Proposal, str]:
    if level == WAIT or position.status == "waiting":
        return Proposal(basis="rule", action="wait", dose_level=None, models=()), ""
    proposal = Proposal(basis="rule", action=move_between(position.current, level), dose_level=level, models=())
    return proposal, titration_reasoning(position)
