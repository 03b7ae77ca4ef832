"""The classic 3+3, with de-escalation."""

from collections.abc import Iterator

import numpy as np

from app.core.arrays import Bools, Ints
from app.core.design import COMPLETE, STOP, Move, Parameters, Reasoning, Setting
from app.core.evidence import Evidence
from app.core.faults import Fault, InvalidInput
from app.core.interval_design import IntervalDesign
from app.core.wording import references
from app.core.wording.models import COUNTS, Formula

_COHORT, _FULL = 3, 6


def _is_too_toxic(patients: Ints | int, dlts: Ints | int) -> Bools:
    """Two in six is a third. Backfill or expansion can take a dose past six, and the same rate then holds."""
    return np.asarray((dlts >= 2) & (3 * dlts >= patients))


class ThreePlusThree(IntervalDesign[Parameters]):
    """Escalates after 0 DLTs in 3 or 1 in 6, and closes a dose after 2. Past 6 patients, a third is too toxic."""

    name = "3plus3"
    title = "3+3"
    version = 2
    ends_trials = True
    exclusion_min_patients = _COHORT
    stop_reason = "No dose is left for 3+3."
    selection_rule = "The highest open dose with a DLT rate under a third, in 6 or more patients, is selected."
    table_patients = _FULL

    def __init__(self, parameters: Parameters, setting: Setting) -> None:
        if setting.cohort_size != _COHORT:
            raise InvalidInput(Fault((), f"3+3 needs a cohort_size of 3, not {setting.cohort_size}."))
        super().__init__(parameters, setting)

    def move(self, patients: int, dlts: int) -> Move:
        if _is_too_toxic(patients, dlts):
            return "deescalate"
        return "escalate" if patients >= (_FULL if dlts else _COHORT) else "stay"

    def excludes(self, patients: Ints, dlts: Ints) -> Bools:
        return _is_too_toxic(patients, dlts)

    def propose(self, evidence: Evidence) -> Ints:
        ceiling = evidence.highest_open
        level = np.minimum(super().propose(evidence), ceiling)
        is_settled = (
            (level == ceiling) & (evidence.current >= ceiling) & (evidence.at(evidence.patients, level) >= _FULL)
        )
        return np.where(ceiling == 0, STOP, np.where(is_settled, COMPLETE, level))

    def cohort_size(self, evidence: Evidence, levels: Ints) -> Ints:
        return _COHORT - evidence.at(evidence.patients, levels) % _COHORT

    def select_mtd(self, evidence: Evidence) -> Ints:
        levels = np.arange(1, evidence.patients.shape[1] + 1)
        tolerated = (evidence.patients >= _FULL) & ~_is_too_toxic(evidence.patients, evidence.dlts)
        return np.asarray(((tolerated & (levels <= evidence.highest_open[:, None])) * levels).max(axis=1))

    def explain(self, evidence: Evidence) -> Reasoning:
        level, current = int(self.propose(evidence)[0]), int(evidence.current[0])
        if level == STOP:
            return Reasoning("3+3 never returns to a dose that is closed.")
        if level == COMPLETE:
            return Reasoning(
                f"{self.setting.dose(int(evidence.highest_open[0]))} has its 6 patients, and no higher dose is open."
            )
        if level != current:
            grounds = (
                "escalates after 0 DLTs in 3 or fewer than a third in 6 or more"
                if level > current
                else "goes down to the highest open dose"
            )
            return Reasoning(f"3+3 {grounds}.")
        if evidence.dlts_here[0]:
            return Reasoning("After 1 DLT, 3+3 treats 6 patients at the dose.")
        if evidence.patients_here[0] < _COHORT:
            return Reasoning("3+3 needs 3 evaluable patients at a dose.")
        return Reasoning("No higher dose is open, so 3+3 treats 6 patients here before it names the MTD.")

    def protocol_model(self) -> Iterator[str]:
        yield f"The 3+3 design follows fixed rules, with no statistical model. {COUNTS}"
        yield Formula("De-escalate, and exclude the dose, if y ≥ 2 and y/n ≥ 1/3.")
        yield Formula("Otherwise escalate if y = 0 and n ≥ 3, or if n ≥ 6;  otherwise stay.")
        yield (
            "A cohort is cut to bring its dose to a multiple of 3 evaluable patients. The target rate plays no part in "
            "these rules, only in the safety rules."
        )

    def protocol_exclusion(self) -> str:
        return (
            "3+3 also excludes a dose, with all above it, at 2 or more DLTs that are a third or more of its patients."
        )

    def protocol_stop(self) -> str:
        return "3+3 stops the trial only when no dose is left open."

    def protocol_completion(self) -> str:
        return (
            "Enrolment ends when the trial would stay at, or go down to, the highest open dose, and that dose already "
            "has 6 or more evaluable patients."
        )

    def protocol_references(self) -> Iterator[str]:
        yield references.THREE_PLUS_THREE
