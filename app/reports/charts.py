"""The charts. Shape or text always repeats what colour says."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from app.core.cohorts import Cohort
from app.core.decision import Decision
from app.core.dose_summaries import DoseSummary
from app.core.doses import Dose
from app.core.wording import percent
from app.reports import drawing
from app.reports.drawing import AMBER, INK, MUTED, PALE_RED, RED, TEAL
from app.reports.trial_tables import OUTCOMES, model_labels
from app.reports.words import ACTIONS, design_title
from app.trial.records import LoggedDecision

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS: dict[str, dict[str, Any]] = {
    "no_dlt": {"marker": "o", "color": TEAL},
    "dlt": {"marker": "X", "color": RED},
    "pending": {"marker": "o", "color": AMBER, "markerfacecolor": "white", "markeredgewidth": 1.4},
    "not_evaluable": {"marker": "s", "color": MUTED, "markerfacecolor": "white"},
}
_MOVES = {"escalate": (TEAL, ""), "stay": ("#c77c1e", "..."), "deescalate": (RED, "///")}


def _doses(decision: Decision) -> list[Dose]:
    return [decision.dose(dose.level) for dose in decision.doses]


def patients_chart(decision: LoggedDecision, cohorts: Mapping[int, Cohort]) -> str:
    points: dict[str, list[tuple[float, int]]] = {outcome: [] for outcome in _MARKERS}
    centres, backfill, place = [], [], 0.0
    for cohort in cohorts.values():
        tally = cohort.tally
        counted = ["no_dlt"] * (tally.evaluable - tally.dlts) + ["dlt"] * tally.dlts
        for offset, outcome in enumerate([s.outcome for s in cohort.subjects] if cohort.subjects else counted):
            points[outcome].append((place + offset, cohort.dose_level))
        if cohort.backfill:
            backfill.append((cohort.dose_level, tally.treated, place - 0.5))
        centres.append(place + (tally.treated - 1) / 2)
        place += tally.treated + 0.8
    top, width = len(decision.doses), max(place + 1.5, 16)

    def draw(axes: "Axes") -> None:
        if decision.excluded_doses:
            axes.axhspan(decision.excluded_doses[0] - 0.5, top + 0.5, color=PALE_RED, linewidth=0)
            axes.text(-0.5, top + 0.42, "Excluded", color=RED, va="top", fontsize=8)
        if backfill:
            levels, sizes, starts = zip(*backfill, strict=True)
            axes.barh(levels, sizes, 0.45, starts, color="white", edgecolor=MUTED, linestyle="--", label="Backfill")
        for outcome, spots in points.items():
            if spots:
                size = min(8, max(2.5, 270 / width))
                axes.plot(
                    *zip(*spots, strict=True),
                    linestyle="",
                    markersize=size,
                    label=OUTCOMES[outcome],
                    **_MARKERS[outcome],
                )
        if (in_force := decision.in_force) and (level := in_force.dose_level):
            label = "Committee's choice" if in_force.source == "committee" else "Recommended"
            axes.plot(place + 0.3, level, marker=">", color=INK, linestyle="", markersize=8, label=label)
        elif in_force and in_force.backfill:
            level = in_force.backfill[0].dose_level
            axes.plot(place + 0.3, level, marker=">", color=INK, linestyle="", markersize=8, label="Next backfill")
        step = len(centres) // 18 + 1
        axes.set_xticks(centres[::step], [str(number) for number in cohorts][::step])
        axes.set_yticks(range(1, top + 1), [drawing.short(dose) for dose in _doses(decision)])
        axes.set(xlim=(-1, width), ylim=(0.5, top + 0.5), xlabel="Cohort, in the order reported")
        axes.grid(axis="y")

    return drawing.svg(draw, height=max(3.2, 0.17 * top + 1))


def _draw_observed(axes: "Axes", doses: Sequence[DoseSummary], offset: float) -> None:
    tried = [(dose.level - 1 + offset, dose) for dose in doses if dose.exact_interval]
    if not tried:
        return
    spans = [(place, *(dose.exact_interval or ())) for place, dose in tried]
    axes.vlines(*zip(*spans, strict=True), color=INK, linewidth=1.2, alpha=0.6)
    places, rates = [place for place, _ in tried], [dose.observed_rate or 0 for _, dose in tried]
    axes.plot(places, rates, "D", color=INK, markersize=5.5, label="Observed, exact 95% interval", clip_on=False)
    for place, dose in tried if len(doses) <= 12 else ():
        point, counts = (place, dose.observed_rate or 0), f"{dose.dlts}/{dose.patients}"
        axes.annotate(counts, point, (-5, 3), textcoords="offset points", ha="right", fontsize=8, annotation_clip=False)


def _draw_curve(axes: "Axes", doses: Sequence[DoseSummary], offset: float) -> None:
    if spans := [(dose.level - 1 + offset, *dose.interval) for dose in doses if dose.interval]:
        axes.vlines(*zip(*spans, strict=True), color=TEAL, linewidth=2.5, alpha=0.45)
    if spots := [(dose.level - 1 + offset, dose.estimate) for dose in doses if dose.estimate is not None]:
        style: dict[str, Any] = {"color": TEAL, "linewidth": 1, "markersize": 6, "clip_on": False}
        axes.plot(*zip(*spots, strict=True), "o-", label="Model, 95% interval", **style)


def estimates_chart(decision: Decision, target: float) -> str:
    line = "Limit" if decision.seeks_obd else "Target"

    def draw(axes: "Axes") -> None:
        if decision.excluded_doses:
            axes.axvspan(decision.excluded_doses[0] - 1.5, len(decision.doses), color=PALE_RED, linewidth=0)
            axes.text(len(decision.doses) - 0.45, 0.02, "Excluded", color=RED, ha="right", fontsize=8)
        axes.axhline(target, color=INK, linestyle="--", linewidth=1, label=f"{line} {percent(target)}")
        has_curve = decision.estimate_basis == "model"
        _draw_observed(axes, decision.doses, offset=-0.12 * has_curve)
        if has_curve:
            _draw_curve(axes, decision.doses, offset=0.12)
        drawing.label_columns(axes, _doses(decision))
        drawing.as_percent(axes, "DLT rate", 1)

    return drawing.svg(draw)


def models_chart(decision: Decision) -> str:
    models = decision.proposal.models
    candidates = [index for index, model in enumerate(models) if model.action == decision.proposal.action]
    chosen = min(candidates, key=lambda index: round(models[index].expected_loss, 9), default=None)

    def draw(axes: "Axes") -> None:
        for action, (colour, hatch) in _MOVES.items():
            if own := [(index, model.probability) for index, model in enumerate(models) if model.action == action]:
                axes.bar(
                    [index for index, _ in own],
                    [height for _, height in own],
                    width=0.7,
                    color=colour,
                    hatch=hatch,
                    label=ACTIONS[action],
                )
        if chosen is not None:
            note = f"Chosen\n{percent(models[chosen].probability)}"
            axes.annotate(
                note,
                (chosen, models[chosen].probability),
                (0, 3),
                textcoords="offset points",
                ha="center",
                va="bottom",
                fontweight="bold",
                fontsize=8,
            )
        drawing.label_columns(axes, model_labels(decision))
        axes.set_xlabel(
            "True DLT rate at the current dose" if models[0].dose_level is None else "Dose closest to the target"
        )
        drawing.as_percent(axes, "Posterior probability", min(1.2, 1.3 * max(model.probability for model in models)))

    return drawing.svg(draw)


def grouped_bars(labels: Sequence[object], series: Mapping[str, Sequence[float]], quantity: str) -> str:
    def draw(axes: "Axes") -> None:
        width = 0.8 / len(series)
        for index, (name, values) in enumerate(series.items()):
            colour, hatch = drawing.SERIES[index % len(drawing.SERIES)], drawing.HATCHES[index % len(drawing.HATCHES)]
            places = np.arange(len(labels)) - 0.4 + width * (index + 0.5)
            axes.bar(places, values, width * 0.92, color=colour, hatch=hatch, label=drawing.short(design_title(name)))
        drawing.label_columns(axes, labels, room=150)
        drawing.as_percent(axes, quantity)

    return drawing.svg(draw, width=10.5, height=3)
