"""BOIN12, of Lin, Zhou, Yan, Li and Yuan."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.special import betainc

from app.core.arrays import TOLERANCE, Bools, Floats, Ints, above, below, tidy
from app.core.design import COMPLETE, STOP, Parameters, Reasoning, Setting
from app.core.evidence import Evidence
from app.core.families.obd_design import DesirabilityRow, Merit, ObdDesign
from app.core.families.point_mass_design import MAX_POINT, xi
from app.core.faults import Fault, InvalidInput
from app.core.fields import NOT_A_PERCENTAGE, InnerProbability, PositiveCount
from app.core.numerics.count_table import CountTable
from app.core.numerics.isotonic import isotonic_regression
from app.core.numerics.joint_table import JointTable
from app.core.numerics.ladder import here_or_below
from app.core.wording import counted, listed, number, percent, references
from app.core.wording.models import Formula, figure

Utility = Annotated[float, Field(strict=True, ge=0, le=100)]
Cutoff = Annotated[float, Field(strict=True, ge=0.5, lt=1), NOT_A_PERCENTAGE]


class Boin12Parameters(Parameters):
    response_limit: InnerProbability = 0.25
    """The lowest response rate that is of use. The trial's target is the highest DLT rate that is acceptable."""
    utility_neither: Utility = 40
    """Of a patient with no response and no DLT, where a response alone is 100 and a DLT alone is 0."""
    utility_both: Utility = 60
    """Of a patient with both."""
    n_star: PositiveCount = 6
    """From this many patients, a dose whose DLT rate is above the escalation boundary is not escalated from."""
    exploration_size: PositiveCount = 9
    """From this many patients, a dose below the de-escalation boundary gives way to an untried one above it."""
    dlt_cutoff: Cutoff = 0.95
    """A dose and all above it are inadmissible once it is this likely to be above the DLT limit."""
    futility_cutoff: Cutoff = 0.9
    """A dose is inadmissible once it is this likely to be below the response limit."""


def _levels(evidence: Evidence) -> Ints:
    """(doses, 1)"""
    return np.arange(1, evidence.patients.shape[1] + 1, dtype=np.int16)[:, None]


class Boin12(ObdDesign[Boin12Parameters]):
    """Weighs response against toxicity: moves to the most desirable admissible dose nearby, and selects an OBD."""

    name = "boin12"
    title = "BOIN12"
    parameter_model = Boin12Parameters
    stop_reason = "No dose that BOIN12 may move to is both safe enough and active enough."
    selection_rule = (
        "The MTD is the tried dose whose DLT rate, after unweighted isotonic regression, is closest to the limit."
    )
    obd_rule = "Of the tried, admissible doses up to the MTD, the one with the highest estimated utility is the OBD."

    def __init__(self, parameters: Boin12Parameters, setting: Setting) -> None:
        super().__init__(parameters, setting)
        toxic, active = setting.target, parameters.response_limit
        if 1.4 * toxic > MAX_POINT:
            raise InvalidInput(Fault((), "BOIN12 needs a target of at most 0.71, to have a de-escalation boundary."))
        self.lambda_e, self.lambda_d = (xi(tidy(share * toxic), toxic) for share in (0.6, 1.4))
        self._neither, self._both = parameters.utility_neither / 100, parameters.utility_both / 100
        at_the_limits = (1 - toxic) * (active + self._neither * (1 - active)) + self._both * toxic * active
        self.benchmark = (1 + at_the_limits) / 2
        # An untried dose is admissible, whatever the prior alone would say.
        self._too_toxic = CountTable(lambda n, y: (n > 0) & ~below(self._prob_toxic(n, y), parameters.dlt_cutoff))
        self._futile = CountTable(lambda n, e: (n > 0) & ~below(self._prob_futile(n, e), parameters.futility_cutoff))
        self._desirabilities = JointTable(self._desirability)

    @property
    def needs_joint_counts(self) -> bool:
        return abs(self._neither + self._both - 1) > TOLERANCE

    def _prob_toxic(self, patients: Ints, dlts: Ints) -> Floats:
        return np.asarray(betainc(1 + patients - dlts, 1 + dlts, 1 - self.setting.target))

    def _prob_futile(self, patients: Ints, responses: Ints) -> Floats:
        return np.asarray(betainc(1 + responses, 1 + patients - responses, self.parameters.response_limit))

    def _utility(
        self, patients: Ints | int, dlts: Ints | Floats, responses: Ints | Floats, both: Ints | Floats
    ) -> Floats:
        """Summed over patients, each from 0 to 1."""
        return np.asarray(responses - both + self._both * both + self._neither * (patients - dlts - responses + both))

    def _desirability(self, patients: Ints, dlts: Ints, responses: Ints, both: Ints) -> Floats:
        """Computed once for each distinct set of counts, since the beta function is slow."""
        shape = (int(patients.max(initial=0)) + 1,) * 4
        cells, places = np.unique(np.ravel_multi_index((patients, dlts, responses, both), shape), return_inverse=True)
        counts = np.unravel_index(cells, shape)
        utility = self._utility(*counts)
        chances = betainc(1 + counts[0] - utility, 1 + utility, 1 - self.benchmark)
        return np.asarray(chances[places].reshape(patients.shape))

    @staticmethod
    def _counts(evidence: Evidence) -> tuple[Ints, Ints, Ints, Ints]:
        assert evidence.responses is not None
        assert evidence.responses_with_dlt is not None
        return evidence.patients, evidence.dlts, evidence.responses, evidence.responses_with_dlt

    def _is_safe(self, evidence: Evidence) -> Bools:
        """(rows, doses)"""
        return ~here_or_below(self._too_toxic(evidence.patients, evidence.dlts) > 0)

    def _admissible(self, evidence: Evidence) -> Bools:
        patients, _, responses, _ = self._counts(evidence)
        is_open = (_levels(evidence) <= evidence.highest_open).T
        return np.asarray(self._is_safe(evidence) & (self._futile(patients, responses) == 0) & is_open)

    def _branches(self, evidence: Evidence, admissible: Bools) -> tuple[Bools, Bools, Bools]:
        """Where it explores, where it must go down, and where it may not go up."""
        patients, current, top = evidence.patients_here, evidence.current, admissible.shape[1]
        rate, higher = evidence.dlts_here / np.maximum(patients, 1), np.minimum(current + 1, top)
        must_descend = ~below(rate, self.lambda_d)
        is_untried = (evidence.at(evidence.patients, higher) == 0) & evidence.at(admissible, higher)  # type: ignore[arg-type]
        explores = (patients >= self.parameters.exploration_size) & ~must_descend & is_untried
        return explores, must_descend, above(rate, self.lambda_e) & (patients >= self.parameters.n_star)

    def propose(self, evidence: Evidence) -> Ints:
        admissible, current = self._admissible(evidence), evidence.current
        explores, must_descend, may_not_climb = self._branches(evidence, admissible)
        levels, count = _levels(evidence), len(evidence)
        near = current + np.array([[-1], [0], [1]], dtype=np.int16)
        cells = (np.clip(near, 1, len(levels)).astype(np.intp) - 1) * count + np.arange(count)
        is_candidate = admissible.T.take(cells) & (near >= 1) & (near <= len(levels))
        is_candidate[2] &= ~may_not_climb
        # No desirability is negative, so a dose that is no candidate never has the highest.
        scores = self._desirabilities(*(counts.T.take(cells) for counts in self._counts(evidence))) * is_candidate
        best = (near * (is_candidate & ~below(scores, scores.max(axis=0)))).max(axis=0)
        lower = (levels * (admissible.T & (levels < np.maximum(current, 2)))).max(axis=0)
        level = np.where(explores, current + 1, np.where(must_descend, lower, best))
        # A full trial needs no next dose, and may yet have an OBD elsewhere on the ladder.
        is_full = (evidence.enrolled >= self.setting.max_sample_size) & admissible.any(axis=1)
        level = np.where(level > 0, level, np.where(is_full, COMPLETE, STOP))
        return np.where((evidence.patients_here == 0) & (current <= evidence.highest_open), current, level)

    def highest_within_limit(self, evidence: Evidence) -> int:
        return int(self._is_safe(evidence)[0].sum())

    def select_mtd(self, evidence: Evidence) -> Ints:
        patients, dlts = (np.ascontiguousarray(each.T, dtype=float) for each in (evidence.patients, evidence.dlts))
        is_tried, levels = patients > 0, np.arange(1, len(patients) + 1)[:, None]
        fit = isotonic_regression(dlts / np.maximum(patients, 1), is_tried.astype(float))
        gap = np.where(is_tried, np.abs(fit - self.setting.target), 2)
        closest = (levels * (is_tried & ~above(gap, gap.min(axis=0)))).max(axis=0)
        is_usable = is_tried & self._is_safe(evidence).T & (levels <= np.minimum(closest, evidence.highest_open))
        return np.asarray((levels * is_usable).max(axis=0))

    def explain_selection(self, evidence: Evidence) -> str:
        return (
            f"{self.selection_rule} A tie goes to the higher dose, and a dose that is too toxic gives way to a lower."
        )

    def _estimated_utility(self, evidence: Evidence) -> Floats:
        return (1 + self._utility(*self._counts(evidence))) / (2 + evidence.patients)

    def select_obd(self, evidence: Evidence, mtd: Ints) -> Ints:
        is_below_mtd = np.arange(1, evidence.patients.shape[1] + 1) <= mtd[:, None]
        is_candidate = self._admissible(evidence) & (evidence.patients > 0) & is_below_mtd
        utility = np.where(is_candidate, self._estimated_utility(evidence), -1)
        lowest_best = (~below(utility, utility.max(axis=1, keepdims=True))).argmax(axis=1) + 1
        return np.asarray(lowest_best * is_candidate.any(axis=1))

    def true_obd(self, toxicity: Floats, response: Floats) -> Bools:
        is_acceptable = ~above(toxicity, self.setting.target) & ~below(response, self.parameters.response_limit)
        utility = np.where(is_acceptable, self._utility(1, toxicity, response, toxicity * response), -1)
        return is_acceptable & ~below(utility, utility.max(axis=1, keepdims=True))

    def merits(self, evidence: Evidence) -> list[Merit]:
        counts = self._counts(evidence)
        figures = self._desirability(*counts), 100 * self._estimated_utility(evidence), self._futile(*counts[::2])
        return [
            Merit(desirability, utility if patients else None, bool(futile))
            for patients, desirability, utility, futile in zip(
                *(each[0].tolist() for each in (evidence.patients, *figures)), strict=True
            )
        ]

    def desirability_rows(self, sizes: Sequence[int]) -> list[DesirabilityRow]:
        is_joint = self.needs_joint_counts
        cells = [
            (n, y, e, both)
            for n in sizes
            for y, e in product(range(n + 1), repeat=2)
            for both in range(max(y + e - n, 0), min(y, e) + 1)[: None if is_joint else 1]
        ]
        counts = np.array(cells).T
        counts = counts[:, (self._too_toxic(counts[0], counts[1]) | self._futile(counts[0], counts[2])) == 0]
        scores = self._desirability(*counts)
        ordered = np.sort(scores)
        ranks = (np.searchsorted(ordered, scores - TOLERANCE) + np.searchsorted(ordered, scores + TOLERANCE) + 1) / 2
        return [
            DesirabilityRow(
                patients=n, dlts=y, responses=e, responses_with_dlt=both if is_joint else None, desirability=d, rank=r
            )
            for (n, y, e, both), d, r in zip(counts.T.tolist(), scores.tolist(), ranks.tolist(), strict=True)
        ]

    def explain(self, evidence: Evidence) -> Reasoning:
        current, dose, patients = int(evidence.current[0]), self.setting.dose, int(evidence.patients_here[0])
        level, admissible = int(self.propose(evidence)[0]), self._admissible(evidence)
        if not patients and level == current:
            return Reasoning("With no evaluable patient at this dose, BOIN12 proposes to stay.")
        explores, must_descend, may_not_climb = (bool(each[0]) for each in self._branches(evidence, admissible))
        sentences = list(self._inadmissible_doses(evidence))
        if explores:
            sentences.append(f"With {patients} patients here and {dose(level)} untried, BOIN12 proposes to explore it.")
        elif must_descend:
            sentences.append(f"The DLT rate is at or above the de-escalation boundary of {percent(self.lambda_d)}.")
            if level > 0:
                which = "the highest admissible dose below" if level < current else "as there is no lower dose"
                sentences.append(f"BOIN12 proposes {dose(level)}, {which}.")
        elif level > 0:
            if may_not_climb:
                boundary = f"the escalation boundary of {percent(self.lambda_e)}"
                sentences.append(f"With {patients} patients and a DLT rate above {boundary}, the dose may not rise.")
            merits, near = self.merits(evidence), range(max(current - 1, 1), current + 2 - may_not_climb)
            scores = [
                f"{percent(merits[each - 1].desirability)} at {dose(each)}"
                for each in near
                if each <= len(merits) and admissible[0, each - 1]
            ]
            sentences.append(
                f"Desirability, the probability that a dose's balance of response and toxicity beats the benchmark, "
                f"is {listed(scores)}. BOIN12 proposes {dose(level)}, the most desirable of those that it may move to."
            )
        if level < 0:
            sentences.append("BOIN12 has no admissible dose to move to.")
        return Reasoning(" ".join(sentences))

    def _inadmissible_doses(self, evidence: Evidence) -> Iterator[str]:
        patients, dlts, responses, _ = (counts[0] for counts in self._counts(evidence))
        safe, dose = self.highest_within_limit(evidence), self.setting.dose
        for index in np.flatnonzero(self._futile(patients, responses)[:safe]).tolist():
            yield (
                f"{dose(index + 1)} is inadmissible for lack of response: with {responses[index]} in "
                f"{patients[index]}, its rate is below {percent(self.parameters.response_limit)} with probability "
                f"{percent(self._prob_futile(patients, responses)[index])}."
            )
        if safe < evidence.highest_open[0]:
            yield (
                f"{dose(safe + 1)} and any dose above it are inadmissible: with {counted(int(dlts[safe]), 'DLT')} in "
                f"{patients[safe]}, its rate is above {percent(self.setting.target)} with probability "
                f"{percent(self._prob_toxic(patients, dlts)[safe])}."
            )

    def protocol_model(self) -> Iterator[str]:
        own, (low, high) = self.parameters, (percent(self.lambda_e), percent(self.lambda_d))
        yield (
            "BOIN12 is a Bayesian optimal interval design that weighs response against toxicity. "
            f"Each patient has a utility: 100 for a response with no DLT, {number(own.utility_both)} for both, "
            f"{number(own.utility_neither)} for neither, and 0 for a DLT alone. Let a dose's n patients have utilities "
            "that sum to 100x. Its mean utility over 100, u, has a Beta(1, 1) prior, so that"
        )
        yield Formula(f"u | data ~ Beta(1 + x, 1 + n − x),  and desirability = Pr(u > {figure(self.benchmark)} | data)")
        yield (
            "That benchmark is halfway between 1 and the u of a dose at both of the limits below. A dose's estimated "
            f"utility is the posterior mean of u. The boundaries of {low} and {high} are those of BOIN, for 0.6 and "
            "1.4 times the highest acceptable DLT rate."
        )
        yield (
            f"A tried dose is inadmissible, with all above it, if its DLT rate is above {percent(self.setting.target)} "
            f"with a probability of at least {percent(own.dlt_cutoff)}. It alone is inadmissible if its response rate "
            f"is below {percent(own.response_limit)} with a probability of at least {percent(own.futility_cutoff)}. "
            "Both use a Beta(1, 1) prior."
        )
        yield (
            f"The next dose follows from the first of these that applies. If the current dose has "
            f"{own.exploration_size} or more patients and a DLT rate below {high}, and the one above is untried and "
            f"admissible, it is that one. If the rate is at least {high}, it is the highest admissible lower dose; at "
            f"the lowest dose, that dose if it is admissible. If the rate is above {low} in {own.n_star} or more "
            "patients, it is the more desirable admissible of the current dose and the one below. Otherwise it is the "
            "most desirable admissible of the current dose and its two neighbours. A tie goes to the higher dose."
        )
        yield (
            "At the end, a tie for the MTD goes to the higher dose, and one for the OBD to the lower. An MTD that is "
            "inadmissible for toxicity, or not open, gives way to the highest tried dose below it that is neither."
        )

    def protocol_stop(self) -> str:
        return (
            "The trial stops, and selects no dose, if none of the doses that BOIN12 may move to is admissible, whether "
            "for toxicity or for lack of response."
        )

    def protocol_completion(self) -> str:
        return (
            "If BOIN12 has no dose to move to only once the trial is full, and some other dose is admissible, the "
            "trial ends and selects its doses as usual."
        )

    def protocol_thresholds(self, patients: Ints, events: Ints) -> dict[str, Bools]:
        must_descend = ~below(events / patients, self.lambda_d)
        may_not_climb = above(events / patients, self.lambda_e) & (patients >= self.parameters.n_star)
        may_explore = (patients >= self.parameters.exploration_size) & ~must_descend
        return {
            "No escalation": (may_not_climb & ~may_explore) | must_descend,
            "Up only to untried dose": may_not_climb & may_explore,
            "De-escalate": must_descend,
            "Inadmissible": self._too_toxic(patients, events) > 0,
            "Too few responses": self._futile(patients, events) > 0,
        }

    def protocol_references(self) -> Iterator[str]:
        yield references.BOIN12
