"""The time-to-event BOIN of Yuan and others."""

from collections.abc import Iterator

import numpy as np

from app.core.arrays import Floats, Ints, above, below
from app.core.design import VERBS, WAIT, Reasoning, move_between
from app.core.designs.boin import Boin
from app.core.evidence import Evidence
from app.core.wording import percent, references
from app.core.wording.models import Formula


class TiteBoin(Boin):
    """Time-to-event BOIN: imputes the pending patients' DLTs from how long they have been followed."""

    name = "tite_boin"
    title = "TITE-BOIN"
    time_to_event = True

    def _at_current_dose(self, evidence: Evidence) -> tuple[Ints, Floats, Floats]:
        """The pending patients, their summed follow-up in windows (STFT), and the imputed DLT rate."""
        assert evidence.pending_follow_up is not None
        here = np.asarray(evidence.pending_levels == evidence.current[:, None])
        pending, followed = here.sum(axis=1), (evidence.pending_follow_up * here).sum(axis=1)
        risk = (evidence.dlts_here + self.setting.target / 2) / (evidence.patients_here + 1)
        expected_dlts = evidence.dlts_here + risk / (1 - risk) * (pending - followed)
        return pending, followed, expected_dlts / np.maximum(evidence.patients_here + pending, 1)

    def propose(self, evidence: Evidence) -> Ints:
        with_nobody_pending = super().propose(evidence)
        if evidence.pending_levels is None:
            return with_nobody_pending
        pending, _, imputed = self._at_current_dose(evidence)
        current, treated = evidence.current, evidence.patients_here + pending
        observed = evidence.dlts_here / np.maximum(treated, 1)
        is_low = below(observed, self.setting.target)
        in_order = [
            (pending == 0, with_nobody_pending),
            (self.table(treated, evidence.dlts_here) < 0, current - 1),
            # Past the boundary, only an exception to the table can keep the dose, and it needs the outcomes.
            ((2 * pending > treated) | ~below(observed, self.lambda_d), np.full_like(current, WAIT)),
            (is_low & ~above(imputed, self.lambda_e), current + 1),
            (~is_low & ~below(imputed, self.lambda_d), current - 1),
        ]
        return np.select([case for case, _ in in_order], [level for _, level in in_order], default=current)

    def explain(self, evidence: Evidence) -> Reasoning:
        if not evidence.at(evidence.pending, evidence.current)[0]:
            return super().explain(evidence)
        pending, followed, imputed = (values[0] for values in self._at_current_dose(evidence))
        level, treated = int(self.propose(evidence)[0]), evidence.patients_here[0] + pending
        if level == WAIT and 2 * pending <= treated:
            return Reasoning("One more DLT here would mean going down, so TITE-BOIN waits for the pending patient.")
        if level == WAIT:
            return Reasoning(
                f"More than half of the patients here are pending ({pending} of {treated}), so TITE-BOIN waits."
            )
        verb = VERBS[move_between(int(evidence.current[0]), level)]
        return Reasoning(
            f"Of {treated} treated here, {percent(evidence.dlts_here[0] / treated)} have had a DLT so far. Allowing "
            f"for the {pending} pending, followed for {followed:.2f} DLT windows in all, the rate is "
            f"{percent(min(imputed, 1))}, against boundaries of {percent(self.lambda_e)} and {percent(self.lambda_d)}."
            f"{' Imputed DLTs alone do not de-escalate.' * bool(verb == 'stay' and imputed >= self.lambda_d)} "
            f"TITE-BOIN proposes to {verb}."
        )

    def protocol_model(self) -> Iterator[str]:
        yield from super().protocol_model()
        yield (
            "That holds with nobody pending at the current dose. Otherwise time-to-event BOIN (TITE-BOIN) imputes the "
            "missing outcomes. Let n now count all treated there, of whom c are pending, and let STFT be the sum of "
            "their follow-up times, each as a share of the DLT window. The imputed DLT rate r is"
        )
        yield Formula("r = [y + (c − STFT) × q / (1 − q)] / n,  where q = (y + φ/2) / (n − c + 1)")
        is_excepted = any(move == "stay" for move in self._exceptions.values())
        yield (
            "The first of these that holds decides. De-escalate if y DLTs in n would do so with nobody pending. Wait "
            f"if more than half are pending{', or with 1 DLT in 3' * is_excepted}. Escalate if r ≤ λ₁ and y/n < φ. "
            "De-escalate if r ≥ λ₂ and y/n ≥ φ. Otherwise stay."
        )

    def protocol_references(self) -> Iterator[str]:
        yield from super().protocol_references()
        yield references.TITE_BOIN
