"""Runs a design and the safety rules on a batch of trials. Live decisions and simulations both come here."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import lru_cache, partial, reduce
from operator import or_

import numpy as np
from scipy.special import betainc

from app.core import titration
from app.core.arrays import Bools, Floats, Ints
from app.core.design import COMPLETE, WAIT, DesignError
from app.core.evidence import Evidence
from app.core.families.backfill_design import BackfillDesign
from app.core.families.obd_design import ObdDesign
from app.core.faults import InvalidInput, faults_under
from app.core.numerics.count_table import CountTable
from app.core.protocol import Protocol
from app.core.registry import DesignClass, registry
from app.core.safety.catalogue import ENDINGS, LIMITS, RULES
from app.core.safety.rule import Case, Ending, Rule
from app.core.safety.rules.exclusion import meets_probability_rule

RULES_VERSION = 3
"""Raise it in a release under which the same data could give another decision, flag or dose in force."""

CountRule = Callable[["Rules", Ints, Ints], Bools]
"""Of a dose's patients and DLTs."""

_MTD_LIMITS = [rule for rule in RULES if type(rule).highest_mtd is not Rule.highest_mtd]


class State(IntEnum):
    ENROLLING = 0
    WAITING = 1
    COMPLETED = 2
    STOPPED = 3


@dataclass(frozen=True)
class Ruling:
    """One entry a row. A level or size is 0 where there is none."""

    proposal: Ints
    state: Ints
    next_dose: Ints
    next_cohort_size: Ints
    proposes_excluded: Bools
    restrictions: dict[str, Bools]
    """For each rule that limits the next dose, where it forbade the proposal."""
    endings: dict[str, Bools]
    """For each rule that ends enrolment, where it did."""


class Rules:
    """A protocol's design and safety rules."""

    def __init__(self, protocol: Protocol) -> None:
        self.protocol = protocol
        self.design = protocol.design.build(protocol.setting)
        design = self.design
        self.backfill = design if isinstance(design, BackfillDesign) else None
        self.obd_design = design if isinstance(design, ObdDesign) else None
        self.reads_responses = design.uses_responses or bool(self.backfill and self.backfill.backfill_needs_response)
        self.needs_joint_counts = self.obd_design.needs_joint_counts if self.obd_design else design.uses_responses
        self.reads_grades = protocol.titration is not None and protocol.titration.grade2_limit is not None
        self.has_further_counts = self.reads_responses or self.reads_grades or self.backfill is not None
        self._tables: dict[CountRule, CountTable] = {}
        self._exclusions = CountTable(self._closes_the_dose)
        self._endings = [rule for rule in ENDINGS if rule.is_on(self)]
        self.can_end_early = any(rule.is_lasting for rule in self._endings)

    def tabulated(self, rule: CountRule) -> CountTable:
        if rule not in self._tables:
            self._tables[rule] = CountTable(partial(rule, self))
        return self._tables[rule]

    def prob_above_target(self, patients: Ints, dlts: Ints) -> Floats:
        alpha, beta = self.design.exclusion_prior
        return np.asarray(betainc(beta + patients - dlts, alpha + dlts, 1 - self.protocol.target))

    def _closes_the_dose(self, patients: Ints, dlts: Ints) -> Bools:
        return meets_probability_rule(self, patients, dlts) | self.design.excludes(patients, dlts)

    def excludes(self, patients: Ints, dlts: Ints, pending: Ints | None = None) -> Bools:
        """The exclusion rule, or the design's own. With patients pending, it must hold however they turn out."""
        if pending is None:
            return self._exclusions(patients, dlts) > 0
        if_none_has_a_dlt = self.excludes(patients + pending, dlts)
        if self.design.time_to_event:
            return if_none_has_a_dlt
        # They may also prove not evaluable, and leave the dose short of exclusion_min_patients.
        return if_none_has_a_dlt & self.excludes(patients, dlts)

    def highest_open_after(
        self, highest_open: Ints, level: Ints | int, patients: Ints, dlts: Ints, pending: Ints | None = None
    ) -> Ints:
        """Once `level` has these counts. What is closed stays closed."""
        return np.where(self.excludes(patients, dlts, pending), np.minimum(highest_open, level - 1), highest_open)

    def counted(self, evidence: Evidence) -> Ints:
        """(rows,): the patients who count toward the sample size."""
        return evidence.enrolled if evidence.backfilled is None else evidence.enrolled - evidence.backfilled.sum(axis=1)

    def awaits_dlts(self, evidence: Evidence) -> Bools:
        """Where someone is pending, but for backfill that the design does not wait for."""
        if evidence.pending_backfill is None or evidence.pending_levels is None:
            return evidence.anyone_pending
        return np.asarray((evidence.pending > evidence.pending_backfill).any(axis=1))

    def case(self, evidence: Evidence, proposal: Ints, after_toxic_cohort: Bools | None = None) -> Case:
        """For asking the rules about any dose, whatever the design proposes."""
        is_after = np.zeros(len(evidence), dtype=bool) if after_toxic_cohort is None else after_toxic_cohort
        return Case(self, evidence, proposal, is_after, titration.steps(self.design, evidence))

    def judge(self, evidence: Evidence, after_toxic_cohort: Bools) -> Ruling:
        """What happens next. `evidence.highest_open` must already reflect the latest cohort."""
        steps = titration.steps(self.design, evidence)
        case = Case(self, evidence, self._proposal_on_data(evidence, steps), after_toxic_cohort, steps)
        allowed, restrictions = _under_every_ceiling(case)
        must_wait = _must_wait(case, allowed)
        endings = {rule: rule.ends(case, allowed, must_wait) for rule in self._endings}
        state = _state(endings, must_wait, is_unfinished(evidence))
        enrolling = state == State.ENROLLING
        # A limit on the next dose matters only where there is one, or where it made the trial stay and end.
        relevant = reduce(or_, (ended for rule, ended in endings.items() if rule.follows_limits), enrolling)
        size = self.cohort_size(evidence, allowed)
        if steps is not None:
            size = np.where(steps.goes_on, steps.size, size)
        return Ruling(
            proposal=case.proposal,
            state=state,
            next_dose=allowed * enrolling,
            next_cohort_size=np.minimum(case.room, size) * enrolling,
            proposes_excluded=(case.proposal > evidence.highest_open) & (state != State.WAITING),
            restrictions={code: fired & relevant for code, fired in restrictions.items()},
            endings={rule.code: ended for rule, ended in endings.items()},
        )

    def ceiling(self, evidence: Evidence, wanted: Ints) -> Ints:
        """These doses under every ceiling, whatever the design proposes and whether or not the trial would end."""
        return _under_every_ceiling(self.case(evidence, wanted))[0]

    def must_stop(self, evidence: Evidence) -> Bools:
        """Where a rule stops the trial for toxicity, whatever the design proposes. Nobody may be pending."""
        case, nobody = self.case(evidence, evidence.current), evidence.anyone_pending
        return reduce(or_, (rule.ends(case, case.wanted, nobody) for rule in self._endings if rule.is_for_toxicity))

    def mtd_by_design(self, evidence: Evidence) -> Ints:
        """The design's choice among the open doses for each row, or 0 for none."""
        mtd = self._checked(self.design.select_mtd(evidence), evidence, 0, len(self.protocol.doses), "an MTD")
        return np.minimum(mtd, evidence.highest_open)

    def select_mtd(self, evidence: Evidence, choice: Ints | None = None) -> Ints:
        """The design's choice under every ceiling. `choice` saves asking the design again."""
        choice = self.mtd_by_design(evidence) if choice is None else choice
        while True:
            mtd = reduce(np.minimum, (rule.highest_mtd(self, evidence, choice) for rule in _MTD_LIMITS))
            if np.array_equal(mtd, choice):
                return mtd
            choice = mtd  # A dose that one rule falls back on must still satisfy the others.

    def select_obd(self, evidence: Evidence, mtd: Ints) -> Ints:
        """0 where there is none, as for a design that selects none."""
        if self.obd_design is None:
            return np.zeros_like(mtd)
        obd = self._checked(self.obd_design.select_obd(evidence, mtd), evidence, 0, len(self.protocol.doses), "an OBD")
        if (obd > mtd).any():
            raise DesignError(f"{self.design.name} gave an OBD above the MTD.")
        return obd

    def _proposal_on_data(self, evidence: Evidence, steps: titration.Steps | None) -> Ints:
        proposal = self.proposal(evidence)
        if steps is not None:
            proposal = np.where(steps.goes_on, np.where(evidence.anyone_pending, WAIT, steps.level), proposal)
        if not evidence.enrolled.all():
            # With no data, a model would move the trial on its prior alone.
            proposal = np.where(evidence.enrolled > 0, proposal, evidence.current)
        if ((proposal == WAIT) & ~is_unfinished(evidence)).any():
            raise DesignError(f"{self.design.name} proposed to wait, but nobody is pending.")
        return proposal

    def proposal(self, evidence: Evidence) -> Ints:
        """The design's, checked against the interface."""
        lowest = COMPLETE if self.design.ends_trials else WAIT
        highest = len(self.protocol.doses) + 1
        if evidence.awaiting_response is not None:
            asked, known = ~evidence.anyone_awaiting_response, replace(evidence, awaiting_response=None)
        elif evidence.pending_levels is not None and not self.design.time_to_event:
            # It is not asked about half a cohort, unless the trial must leave the dose in any case.
            asked = ~self.awaits_dlts(evidence) | (evidence.current > evidence.highest_open)
            known = evidence.without_pending()
        else:
            return self._checked(self.design.propose(evidence), evidence, lowest, highest, "a proposal")
        proposal = np.full(len(evidence), WAIT)
        if asked.any():
            proposal[asked] = self.proposal(known.take(asked))
        return proposal

    def cohort_size(self, evidence: Evidence, allowed: Ints) -> Ints | int:
        size, planned = self.design.cohort_size(evidence, np.maximum(allowed, 1)), self.protocol.cohort_size
        return planned if size is None else self._checked(size, evidence, 1, planned, "a cohort size")

    def _checked(self, levels: Ints, evidence: Evidence, lowest: int, highest: int, what: str) -> Ints:
        levels = np.asarray(levels)
        if levels.shape != (len(evidence),) or levels.dtype.kind != "i":
            raise DesignError(f"{self.design.name} must give {what} as one integer for each row.")
        if levels.min(initial=lowest) < lowest or levels.max(initial=highest) > highest:
            raise DesignError(f"{self.design.name} gave {what} outside {lowest} to {highest}.")
        return levels


def _under_every_ceiling(case: Case) -> tuple[Ints, dict[str, Bools]]:
    """The next dose, and where each rule forbade the proposal, or the dose that the ceilings left in its place."""
    allowed, restrictions = case.wanted, {}
    for rule in LIMITS:
        if (ceiling := rule.ceiling(case)) is not None:
            allowed, restrictions[rule.code] = np.minimum(allowed, ceiling), rule.forbids(case, ceiling)
    is_settled = False
    while not is_settled:  # A dose that one rule falls back on must still satisfy the others.
        is_settled = True
        for rule in LIMITS:
            if (lower := rule.fallback(case, allowed)) is not None and (is_lowered := lower < allowed).any():
                restrictions[rule.code] |= is_lowered & case.names_a_dose
                allowed, is_settled = np.minimum(allowed, lower), False
    return allowed, restrictions


def is_unfinished(evidence: Evidence) -> Bools:
    """Where an outcome that the MTD could depend on is still to come."""
    if evidence.awaiting_response is None:
        return evidence.anyone_pending
    return evidence.anyone_pending | evidence.anyone_awaiting_response


def _must_wait(case: Case, allowed: Ints) -> Bools:
    unfinished = is_unfinished(case.evidence)
    if case.evidence.pending_levels is None and case.evidence.awaiting_response is None:
        return unfinished
    return unfinished & reduce(or_, (waits for rule in RULES if (waits := rule.waits(case, allowed)) is not None))


def _state(endings: dict[Ending, Bools], must_wait: Bools, anyone_pending: Bools) -> Ints:
    ended = reduce(or_, endings.values())
    state = np.where(ended, np.int8(State.COMPLETED), np.int8(State.ENROLLING))
    # No MTD is declared while anyone is pending.
    state[must_wait | (ended & anyone_pending)] = State.WAITING
    state[reduce(or_, (fired for rule, fired in endings.items() if rule.is_for_toxicity))] = State.STOPPED
    return state


def state_left_by(endings: Iterable[str]) -> State:
    """What these endings, once remembered, make of a trial."""
    codes = set(endings)
    if any(rule.is_for_toxicity and rule.code in codes for rule in ENDINGS):
        return State.STOPPED
    return State.COMPLETED if codes else State.ENROLLING


def state_after(earlier: Ints | State, now: Ints | State, anyone_pending: Bools | bool) -> Ints:
    """Later data never reopen enrolment, though they can still stop the trial."""
    closed = np.where(anyone_pending, State.WAITING, State.COMPLETED)
    is_stopped = (now == State.STOPPED) | (earlier == State.STOPPED)
    return np.where(is_stopped, State.STOPPED, np.where(earlier == State.COMPLETED, closed, now))


def rules_for(protocol: Protocol) -> Rules:
    """Kept between decisions, because rules tabulate as they go."""
    with faults_under("design"):
        return _rules(protocol, registry().find(protocol.design.name))


@lru_cache(maxsize=256)
def _rules(protocol: Protocol, design: DesignClass) -> Rules:
    """The class is part of the key, as a design under test may give its name up to another."""
    return Rules(protocol)


def can_run(protocol: Protocol) -> bool:
    """False if its plug-in is absent, or no longer takes its parameters."""
    try:
        rules_for(protocol)
    except InvalidInput:
        return False
    return True
