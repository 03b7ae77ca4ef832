"""What a trial does for given counts at one dose. The live rules are asked, so a printed cell cannot differ."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Bools, Ints
from app.core.evidence import Evidence
from app.core.rules import Rules, State
from app.core.safety.catalogue import LIMITS
from app.core.safety.rules.coherence import is_toxic_cohort
from app.core.safety.rules.dose_paused import is_paused
from app.core.safety.rules.lowest_dose_stops import LowestDoseThreshold

ESCALATE, ESCALATE_IF, STAY, DEESCALATE = "Escalate", "Escalate*", "Stay", "De-escalate"
WAIT, PAUSE, END, STOP, EXCLUDE = "Wait", "Pause", "End enrolment", "Stop the trial", "Exclude"


def every_count(most: int) -> tuple[Ints, Ints]:
    """Patients from 1 up, each with every number of DLTs."""
    patients, dlts = np.tril_indices(most + 1)
    return patients[1:], dlts[1:]


@dataclass(frozen=True)
class Place:
    """The current dose, in a trial whose other doses give no cause for concern."""

    rules: Rules
    level: int
    highest_open: int

    def evidence(self, patients: Ints, dlts: Ints, pending: Ints | None = None, follow_up: float = 0) -> Evidence:
        """After any titration. `follow_up` is each pending patient's share of the window."""
        rules, protocol, here = self.rules, self.rules.protocol, self.level - 1
        treated, toxic, none = np.zeros((3, len(patients), len(protocol.doses)), dtype=np.int16)
        # Patients elsewhere show that the start dose was given, and that titration is over. They fill no place.
        treated[:, protocol.start_dose - 1] = protocol.start_dose > self.level
        if protocol.titration:
            treated[:, 0 if here else -1] = protocol.cohort_size
        treated[:, here], toxic[:, here] = patients, dlts
        uncounted = treated.copy()
        uncounted[:, here] = 0 if rules.backfill is None else patients
        current, top = np.full(len(patients), self.level), np.full(len(patients), self.highest_open)
        top = rules.highest_open_after(top, self.level, patients, dlts, pending)
        evidence = Evidence(treated, toxic, current, top, backfilled=uncounted)
        if rules.reads_responses:
            evidence = replace(evidence, responses=none, responses_with_dlt=none)
        if pending is None:
            return evidence
        slots = np.arange(pending.max()) < pending[:, None]
        return replace(evidence, pending_levels=slots * self.level, pending_follow_up=np.where(slots, follow_up, 0.0))

    def _latest_cohort(self, evidence: Evidence) -> tuple[Bools, Bools]:
        """Where it must have been above the target, and where it may have been."""
        patients, dlts = evidence.patients_here, evidence.dlts_here
        is_the_only_one = patients + evidence.pending[:, self.level - 1] <= self.rules.protocol.cohort_size
        surely = is_the_only_one & is_toxic_cohort(self.rules, np.maximum(patients, 1), dlts)
        return surely, np.where(is_the_only_one, surely, dlts > 0)

    def _outcomes(self, evidence: Evidence, after_toxic_cohort: Bools) -> NDArray[np.str_]:
        ruling, pending = self.rules.judge(evidence, after_toxic_cohort), evidence.pending[:, self.level - 1]
        in_order = {
            EXCLUDE: evidence.highest_open < self.level,
            STOP: ruling.state == State.STOPPED,
            END: reduce(np.logical_or, ruling.endings.values()),
            WAIT: ruling.state == State.WAITING,
            PAUSE: (pending > 0) & is_paused(self.rules, evidence.patients_here, evidence.dlts_here),
            ESCALATE: ruling.next_dose > self.level,
            DEESCALATE: ruling.next_dose < self.level,
        }
        return np.select(list(in_order.values()), list(in_order), STAY)

    def outcomes(self, evidence: Evidence) -> NDArray[np.str_]:
        """For a design that reads the current dose alone."""
        at_best, at_worst = (self._outcomes(evidence, is_toxic) for is_toxic in self._latest_cohort(evidence))
        return np.where(at_best == at_worst, at_best, ESCALATE_IF)

    def bars_escalation(self, evidence: Evidence) -> Bools:
        """Whatever the design proposes."""
        case = self.rules.case(evidence, evidence.current + 1, self._latest_cohort(evidence)[0])
        ceilings = (ceiling for rule in LIMITS if (ceiling := rule.ceiling(case)) is not None)
        return np.asarray(reduce(np.minimum, ceilings, case.wanted) <= self.level)


def stops_at_the_lowest_dose(rules: Rules, patients: Ints, dlts: Ints) -> Bools | None:
    """None unless there is a stricter rule on its counts than exclusion."""
    if not (rule := LowestDoseThreshold()).is_on(rules):
        return None
    evidence = Place(rules, 1, len(rules.protocol.doses)).evidence(patients, dlts)
    case = rules.case(evidence, evidence.current)
    return np.asarray(rule.ends(case, case.wanted, evidence.anyone_pending) | (evidence.highest_open == 0))


def places(rules: Rules, highest_open: int) -> list[Place]:
    """A dose with open ones on both sides stands for all. On a ladder too short for that, each stands for itself."""
    levels = [2] if highest_open > 2 else range(1, highest_open + 1)
    return [Place(rules, level, highest_open) for level in levels]
