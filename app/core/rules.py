"""The safety rules and the endings, for a batch of trials. Live decisions and simulations both run these."""

from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np
from scipy.special import betainc

from app.core.arrays import Bools, Floats, Ints, above
from app.core.design import COMPLETE, STOP, WAIT, DesignError
from app.core.evidence import Evidence
from app.core.faults import faults_under
from app.core.numerics.count_table import CountTable
from app.core.protocol import Protocol
from app.core.registry import DesignClass, registry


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
        self._exclusions = CountTable(self._closes_the_dose)
        self.can_end_early = self.design.ends_trials or protocol.safety.stop_at_patients is not None

    def prob_above_target(self, patients: Ints, dlts: Ints) -> Floats:
        alpha, beta = self.design.exclusion_prior
        return np.asarray(betainc(beta + patients - dlts, alpha + dlts, 1 - self.protocol.target))

    def meets_probability_rule(self, patients: Ints, dlts: Ints) -> Bools:
        """The paper's rule 1."""
        safety = self.protocol.safety
        likely = above(self.prob_above_target(patients, dlts), safety.exclusion_threshold)
        return likely & (patients >= safety.exclusion_min_patients)

    def _closes_the_dose(self, patients: Ints, dlts: Ints) -> Bools:
        return self.meets_probability_rule(patients, dlts) | self.design.excludes(patients, dlts)

    def excludes(self, patients: Ints, dlts: Ints, pending: Ints | None = None) -> Bools:
        """Rule 1, or the design's own. With patients pending, it must hold however they turn out."""
        if pending is None:
            return self._exclusions(patients, dlts) > 0
        if_none_has_a_dlt = self.excludes(patients + pending, dlts)
        if self.design.time_to_event:
            return if_none_has_a_dlt
        # They may also prove not evaluable, and leave the dose short of exclusion_min_patients.
        return if_none_has_a_dlt & self.excludes(patients, dlts)

    def is_toxic_cohort(self, patients: Ints | int, dlts: Ints | int) -> Bools:
        """The condition of the paper's rule 4."""
        return above(np.divide(dlts, patients), self.protocol.target)

    def judge(self, evidence: Evidence, after_toxic_cohort: Bools) -> Ruling:
        """What happens next. `evidence.highest_open` must already reflect the latest cohort."""
        proposal, evaluable = self._proposal(evidence), evidence.patients.sum(axis=1)
        if not evaluable.all():
            # With no data, a model would move the trial on its prior alone.
            proposal = np.where(evaluable + evidence.pending.sum(axis=1) > 0, proposal, evidence.current)
        allowed, restrictions = self._restrict(proposal, evidence, after_toxic_cohort)
        room = self.protocol.max_sample_size - evaluable
        anyone_pending = must_wait = np.zeros(len(evidence), dtype=bool)
        if evidence.pending_levels is not None:
            pending = evidence.pending.sum(axis=1)
            room, anyone_pending = room - pending, pending > 0
            must_wait = anyone_pending & self._needs_pending_outcomes(proposal, allowed, evidence)
        if ((proposal == WAIT) & ~anyone_pending).any():
            raise DesignError(f"{self.design.name} proposed to wait, but nobody is pending.")

        endings = {
            "early_stop": evidence.highest_open == 0,
            "design_stop": (proposal == STOP) & ~must_wait,
            "design_complete": (proposal == COMPLETE) & ~must_wait,
            "max_sample_size": room <= 0,
        }
        if (enough := self.protocol.safety.stop_at_patients) is not None:
            stays = (proposal >= 0) & (allowed == evidence.current) & (evidence.highest_open > 0) & ~must_wait
            endings["enough_at_dose"] = stays & (evidence.patients_here >= enough)
        ended = np.logical_or.reduce(list(endings.values()))

        state = np.where(ended, np.int8(State.COMPLETED), np.int8(State.ENROLLING))
        # No MTD is declared while anyone is pending.
        state[must_wait | (ended & anyone_pending)] = State.WAITING
        state[endings["early_stop"] | endings["design_stop"]] = State.STOPPED
        enrolling = state == State.ENROLLING
        # A limit on the next dose matters only where there is one, or where it made the trial stay and end.
        relevant = enrolling | endings.get("enough_at_dose", False)
        return Ruling(
            proposal=proposal,
            state=state,
            next_dose=allowed * enrolling,
            next_cohort_size=np.minimum(room, self._cohort_size(evidence, allowed)) * enrolling,
            proposes_excluded=(proposal > evidence.highest_open) & (state != State.WAITING),
            restrictions={code: fired & relevant for code, fired in restrictions.items()},
            endings=endings,
        )

    def select_mtd(self, evidence: Evidence) -> Ints:
        """The MTD's level for each row, or 0 for none."""
        mtd = self._checked(self.design.select_mtd(evidence), evidence, 0, len(self.protocol.doses), "an MTD")
        return np.minimum(mtd, evidence.highest_open)

    def _proposal(self, evidence: Evidence) -> Ints:
        lowest = COMPLETE if self.design.ends_trials else WAIT
        highest = len(self.protocol.doses) + 1
        if evidence.pending_levels is None or self.design.time_to_event:
            return self._checked(self.design.propose(evidence), evidence, lowest, highest, "a proposal")
        # Any other design is not asked about half a cohort, unless the trial must leave the dose in any case.
        proposal = np.full(len(evidence), WAIT)
        asked = ~evidence.pending.any(axis=1) | (evidence.current > evidence.highest_open)
        if asked.any():
            known = Evidence(evidence.patients, evidence.dlts, evidence.current, evidence.highest_open)
            proposal[asked] = self._proposal(known.take(asked))
        return proposal

    def _cohort_size(self, evidence: Evidence, allowed: Ints) -> Ints | int:
        size, planned = self.design.cohort_size(evidence, np.maximum(allowed, 1)), self.protocol.cohort_size
        return planned if size is None else self._checked(size, evidence, 1, planned, "a cohort size")

    def _checked(self, levels: Ints, evidence: Evidence, lowest: int, highest: int, what: str) -> Ints:
        levels = np.asarray(levels)
        if levels.shape != (len(evidence),) or levels.dtype.kind != "i":
            raise DesignError(f"{self.design.name} must give {what} as one integer for each row.")
        if levels.min(initial=lowest) < lowest or levels.max(initial=highest) > highest:
            raise DesignError(f"{self.design.name} gave {what} outside {lowest} to {highest}.")
        return levels

    def _restrict(self, proposal: Ints, evidence: Evidence, after_toxic_cohort: Bools) -> tuple[Ints, dict[str, Bools]]:
        """Each rule sets a ceiling and the lowest one holds, so their order cannot matter."""
        safety, current, top = self.protocol.safety, evidence.current, len(self.protocol.doses)
        too_few = evidence.patients_here < safety.min_patients_to_escalate
        if safety.min_patients_to_escalate == 0:
            # Even so, to leave a dose at which nobody counts would be to skip it.
            too_few = evidence.patients_here + evidence.at(evidence.pending, current) == 0
        ceilings = {
            "escalation_blocked": evidence.highest_open,
            "too_few_patients": np.where(too_few, current, top),
        }
        if safety.no_skipping:
            ceilings["no_skipping"] = current + 1
        if safety.coherence:
            ceilings["coherence"] = np.where(after_toxic_cohort, current, top)

        names_a_dose = proposal >= 0
        allowed = wanted = np.where(names_a_dose, np.minimum(np.maximum(proposal, 1), top), current)
        fired = {"highest_dose": proposal > top, "lowest_dose": proposal == 0}
        for code, ceiling in ceilings.items():
            fired[code] = names_a_dose & (wanted > ceiling)
            allowed = np.minimum(allowed, ceiling)
        return allowed, fired

    def _needs_pending_outcomes(self, proposal: Ints, allowed: Ints, evidence: Evidence) -> Bools:
        leaving_excluded_dose = evidence.current > evidence.highest_open
        if self.design.time_to_event:
            return np.asarray((proposal == WAIT) & ~leaving_excluded_dose)
        # The way down must not lead to a dose that the pending patients could still exclude.
        pending = evidence.pending
        at_risk = self.excludes(evidence.patients + pending, evidence.dlts + pending)
        at_risk &= np.arange(1, pending.shape[1] + 1) <= allowed[:, None]
        must_wait = np.asarray(~leaving_excluded_dose | at_risk.any(axis=1) | (proposal < 0))
        if self.design.ends_trials and not must_wait.all():
            # Nor to one that the design itself would forbid if they all had a DLT.
            worst = Evidence(
                evidence.patients + pending, evidence.dlts + pending, evidence.current, evidence.highest_open
            )
            then = self._proposal(worst.take(~must_wait))
            must_wait[~must_wait] = (then == STOP) | ((then > 0) & (then < allowed[~must_wait]))
        return must_wait


def rules_for(protocol: Protocol) -> Rules:
    """Kept between decisions, because rules tabulate as they go."""
    with faults_under("design"):
        return _rules(protocol, registry().find(protocol.design.name))


@lru_cache(maxsize=256)
def _rules(protocol: Protocol, design: DesignClass) -> Rules:
    """The class is part of the key, as a design under test may give its name up to another."""
    return Rules(protocol)
