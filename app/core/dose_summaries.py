"""Each dose's counts and figures."""

from collections.abc import Iterator, Mapping, Sequence
from math import isnan
from typing import Any, Literal

import numpy as np

from app.core.arrays import Floats
from app.core.cohorts import Tally
from app.core.doses import Dose
from app.core.evidence import Evidence
from app.core.fields import Model, if_given
from app.core.numerics.binomial import exact_interval
from app.core.numerics.isotonic import isotonic_estimates, pooled_levels
from app.core.position import Position

EstimateBasis = Literal["isotonic", "model"]


class DoseSummary(Model):
    level: int
    amount: float
    unit: str
    label: str | None
    patients: int
    """Evaluable patients."""
    dlts: int
    pending: int
    treated: int | None = None
    """Evaluable, pending and not evaluable. Null in a decision of release 1.0.0."""
    observed_rate: float | None
    """DLTs over evaluable patients. Show this, with `exact_interval`, as what a dose's own patients say."""
    exact_interval: tuple[float, float] | None
    """The observed rate's 95% Clopper-Pearson interval."""
    estimate: float | None
    """The design's fitted curve. For a design with none, the isotonic estimate: a device for selecting the MTD, which
    can be far from the dose's own data and must not be shown as its toxicity."""
    interval: tuple[float, float] | None
    """The curve's 95% credible interval. Beside an isotonic estimate it is far too narrow to bound a dose's risk."""
    pooled_with: tuple[int, ...]
    """The other levels that the isotonic estimate pools this dose with."""
    prob_above_target: float | None
    """Pr(DLT rate > target) from this dose's evaluable patients alone, as the exclusion rule has it."""
    prob_underdose: float | None
    """For designs such as BLRM: the probabilities that the DLT rate is below, in and above the target interval."""
    prob_target: float | None
    prob_overdose: float | None
    responses: int | None = if_given()
    """Among the evaluable patients. This and the next are there if the design reads responses."""
    pending_responses: int | None = if_given()
    """Evaluable patients whose response is not recorded."""
    desirability: float | None = if_given()
    """For a design such as BOIN12, while every response is known: Pr(the dose's utility beats the benchmark)."""
    utility: float | None = if_given()
    """Its estimate, from 0 to 100."""
    futile: bool | None = if_given()
    """Whether it has too few responses to be given again."""
    backfilled: int | None = if_given()
    """For a design that backfills: how many of its evaluable and pending patients were that."""


def _observed(patients: int, dlts: int) -> dict[str, Any]:
    if not patients:
        return {"observed_rate": None, "exact_interval": None}
    return {"observed_rate": dlts / patients, "exact_interval": exact_interval(patients, dlts)}


def counts_alone(level: int, dose: Dose, tallies: Sequence[Tally]) -> DoseSummary:
    """For when no design can be asked."""
    total = Tally(*map(sum, zip(Tally(0, 0, 0, 0), *tallies, strict=True)))
    blank = ("estimate", "interval", "prob_above_target", "prob_underdose", "prob_target", "prob_overdose")
    return DoseSummary(
        level=level,
        **dict(dose),
        patients=total.evaluable,
        dlts=total.dlts,
        pending=total.pending,
        treated=total.treated,
        **_observed(total.evaluable, total.dlts),
        **dict.fromkeys(blank),
        pooled_with=(),
    )


def _pooled(
    patients: Sequence[int], dlts: Sequence[int], estimates: Floats, highest_open: int, basis: EstimateBasis
) -> list[tuple[int, ...]]:
    fitted = highest_open if basis == "isotonic" else 0
    in_the_fit = [None if isnan(each) or index >= fitted else each for index, each in enumerate(estimates.tolist())]
    return pooled_levels(patients, dlts, in_the_fit)


def estimate_basis(position: Position) -> EstimateBasis:
    return "model" if position.rules.design.has_own_estimates else "isotonic"


def dose_summaries(position: Position) -> Iterator[DoseSummary]:
    design, evidence, patients, dlts = position.rules.design, position.evidence, position.patients, position.dlts
    estimates, chances = design.estimate(evidence), design.interval_probabilities(evidence)
    above_target = position.rules.prob_above_target(evidence.patients[0], evidence.dlts[0]).tolist()
    pooled = _pooled(patients, dlts, estimates[:, 0], position.highest_open, estimate_basis(position))
    further = list(_further_figures(position))
    for index, (estimate, lower, upper) in enumerate(estimates.tolist()):
        under, on_target, over = (None, None, None) if chances is None else chances[index]
        yield DoseSummary(
            level=index + 1,
            **dict(position.protocol.doses[index]),
            patients=patients[index],
            dlts=dlts[index],
            pending=position.pending_at(index + 1),
            treated=position.exposure[index].treated,
            **_observed(patients[index], dlts[index]),
            estimate=None if isnan(estimate) else estimate,
            interval=None if isnan(lower) else (lower, upper),
            pooled_with=pooled[index],
            prob_above_target=above_target[index] if patients[index] else None,
            prob_underdose=under,
            prob_target=on_target,
            prob_overdose=over,
            **further[index],
        )


def _further_figures(position: Position) -> Iterator[dict[str, Any]]:
    rules, evidence = position.rules, position.evidence
    merits = rules.obd_design.merits(evidence) if rules.obd_design and evidence.awaiting_response is None else None
    for index, counts in enumerate(position.further):
        figures: dict[str, Any] = {"backfilled": counts.backfilled} if rules.backfill else {}
        if rules.reads_responses:
            figures |= {"responses": counts.responses, "pending_responses": counts.awaiting_response}
        if merits:
            figures |= dict(zip(("desirability", "utility", "futile"), merits[index], strict=True))
        yield figures


def figures_that_1_0_lacked(decision: Mapping[str, Any]) -> dict[str, Any]:
    """From the stored decision alone, since its design may no longer be installed."""
    doses = decision["doses"]
    patients, dlts = ([dose[name] for dose in doses] for name in ("patients", "dlts"))
    stored = np.array([dose["estimate"] for dose in doses], dtype=float)
    highest_open = len(doses) - len(decision["excluded_doses"])
    isotonic = isotonic_estimates(Evidence(*map(np.array, ([patients], [dlts], [1], [highest_open]))))[:, 0]
    basis: EstimateBasis = "isotonic" if np.allclose(stored, isotonic, equal_nan=True) else "model"
    pooled = _pooled(patients, dlts, stored, highest_open, basis)
    completed = [
        {**dose, **_observed(dose["patients"], dose["dlts"]), "pooled_with": others}
        for dose, others in zip(doses, pooled, strict=True)
    ]
    return {"doses": completed, "estimate_basis": basis}
