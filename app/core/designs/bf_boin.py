"""BOIN with backfill, of Zhao, Yuan, Korn and Freidlin."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from app.core.arrays import Ints
from app.core.caching import cached_property
from app.core.design import VERBS, Reasoning, move_between
from app.core.designs.boin import Boin, BoinParameters
from app.core.evidence import Evidence
from app.core.families.backfill_design import BackfillDesign
from app.core.fields import PositiveCount, Switch
from app.core.numerics.count_table import CountTable
from app.core.numerics.ladder import here_or_below
from app.core.wording import counted, references


class BfBoinParameters(BoinParameters):
    backfill_cap: PositiveCount = 12
    """A dose closes to backfill at this many evaluable and pending patients. Escalation cohorts are not limited."""
    backfill_needs_response: Switch = True
    """A dose opens only once a response has been seen at it or below."""
    backfill_at: Literal["highest", "lowest"] = "highest"
    """Which of the open doses gets the patient."""


class BfBoin(Boin, BackfillDesign[BoinParameters]):
    """BOIN with backfill: fills lower doses while a cohort is assessed, and pools them if their DLTs disagree."""

    name = "bf_boin"
    title = "BF-BOIN"
    parameter_model = BfBoinParameters
    parameters: BfBoinParameters

    @property
    def backfill_needs_response(self) -> bool:
        return self.parameters.backfill_needs_response

    @property
    def backfills_lowest_first(self) -> bool:
        return self.parameters.backfill_at == "lowest"

    @cached_property
    def _verdicts(self) -> CountTable:
        """The table's step, or down if the counts are toxic: pooled counts are never put to the exclusion rule."""
        return CountTable(lambda n, y: np.where(self.is_toxic(n, y), -1, self.table(n, y)))

    def _conflicting_level(self, evidence: Evidence) -> Ints:
        """The highest backfilled dose below the current one whose own verdict is more cautious; 0 if there is none."""
        if evidence.backfilled is None:
            return np.zeros_like(evidence.current)
        levels = np.arange(1, evidence.patients.shape[1] + 1)
        own = self._verdicts(evidence.patients, evidence.dlts)
        disagrees = (own < 0) | ((own == 0) & (evidence.at(own, evidence.current) > 0)[:, None])
        counts = (evidence.backfilled > 0) & (evidence.patients > 0) & (levels[:, None] < evidence.current).T
        return np.asarray((levels * (disagrees & counts)).max(axis=1))

    def propose(self, evidence: Evidence) -> Ints:
        proposal = evidence.current + self._verdicts(evidence.patients_here, evidence.dlts_here)
        conflict = self._conflicting_level(evidence)
        if len(rows := np.flatnonzero(conflict)):
            proposal[rows] = self._pooled(evidence.take(rows), conflict[rows])
        return proposal

    def _pooled(self, evidence: Evidence, first: Ints) -> Ints:
        levels, current = np.arange(1, evidence.patients.shape[1] + 1), evidence.current
        is_pooled = levels >= first[:, None]
        steps = self._verdicts(*((counts * is_pooled).cumsum(axis=1) for counts in (evidence.patients, evidence.dlts)))
        tolerated = (levels * (is_pooled & (steps >= 0) & (levels < current[:, None]))).max(axis=1)
        step = evidence.at(steps, current)
        return np.where(step >= 0, current + step, np.maximum(tolerated, first - 1))

    def backfill_places(self, evidence: Evidence) -> Ints:
        patients, dlts = evidence.patients, evidence.dlts
        is_open = np.ones_like(patients, dtype=bool)
        with_the_next = self._verdicts(patients[:, :-1] + patients[:, 1:], dlts[:, :-1] + dlts[:, 1:])
        is_unsafe = (self._verdicts(patients[:, :-1], dlts[:, :-1]) < 0) & (with_the_next < 0)
        is_open[:, :-1] = ~here_or_below(is_unsafe)
        if self.backfill_needs_response:
            assert evidence.responses is not None
            seen = evidence.responses + (0 if evidence.other_responses is None else evidence.other_responses)
            is_open &= here_or_below(seen > 0)
        return np.asarray((self.parameters.backfill_cap - patients - evidence.pending) * is_open)

    def explain(self, evidence: Evidence) -> Reasoning:
        first, current, dose = int(self._conflicting_level(evidence)[0]), int(evidence.current[0]), self.setting.dose
        if not first:
            return super().explain(evidence)
        patients, dlts, level = evidence.patients[0], evidence.dlts[0], int(self.propose(evidence)[0])
        own = VERBS[move_between(0, int(self._verdicts(patients, dlts)[first - 1]))]
        pooled = f"{dlts[first - 1 : current].sum()} in {patients[first - 1 : current].sum()}"
        move = VERBS[move_between(current, level)] + (f" to {dose(level)}" if 0 < level < current else "")
        return Reasoning(
            f"The backfilled {dose(first)} has {counted(int(dlts[first - 1]), 'DLT')} in "
            f"{counted(int(patients[first - 1]), 'patient')}, on which the table says to {own}. So the doses from "
            f"there up to {dose(current)} are pooled: with {pooled}, {self.title} proposes to {move}."
        )

    def protocol_model(self) -> Iterator[str]:
        yield from super().protocol_model()
        yield (
            "In BF-BOIN, which is BOIN with backfill, counts also mean de-escalation if they are of 3 or more patients "
            "and, under a Beta(1, 1) prior, put the DLT rate above the target with a probability over 95%. Below, "
            '"the table" is these rules before any safety rule.'
        )
        response = "a response has been seen at it or below; " * self.backfill_needs_response
        yield (
            "A patient who arrives while an escalation cohort is full and still being assessed is backfilled at the "
            f"{self.parameters.backfill_at} dose that is open to backfill. Such a dose is below the current one and "
            "not excluded; "
            f"{response}it has fewer than {self.parameters.backfill_cap} evaluable and pending patients; and at no "
            "dose up to it does the table say to de-escalate both on its own counts and on those added to the next's. "
            "There is no backfill during any titration, at a paused dose, or while a stopping rule awaits outcomes."
        )
        yield (
            "Backfill does not count toward the sample size, and ends when escalation does. Backfilled patients count "
            "at their dose once they are evaluable, and no decision waits for them until the MTD is selected."
        )
        yield (
            "A backfilled lower dose conflicts if the table says to de-escalate from it, or to stay there while it "
            "says to escalate from the current dose. The counts from the highest such dose up to the current one are "
            "then added, and the table is read on that sum. If it says to de-escalate, the next dose is the highest "
            "at which the sum so far does not, or else the one below the conflicting dose."
        )

    def protocol_references(self) -> Iterator[str]:
        yield from super().protocol_references()
        yield references.BF_BOIN
