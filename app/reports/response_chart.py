"""Each dose's response rate, utility and desirability, for a design that selects an OBD."""

from typing import TYPE_CHECKING

from app.core.dose_summaries import DoseSummary
from app.reports import drawing
from app.reports.drawing import MUTED, PALE_RED, RED
from app.reports.trial_tables import desirability_of
from app.trial.records import LoggedDecision

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BAR = 0.26


def _figures(decision: LoggedDecision, dose: DoseSummary) -> dict[str, float | None]:
    """Each from 0 to 100."""
    known, desirability = dose.patients - (dose.pending_responses or 0), desirability_of(decision, dose)
    return {
        "Responded, %": 100 * (dose.responses or 0) / known if known else None,
        "Utility": dose.utility,
        "Desirability, %": None if desirability is None else 100 * desirability,
    }


def response_chart(decision: LoggedDecision) -> str:
    doses, obd = decision.doses, decision.in_force and decision.in_force.obd

    def draw(axes: "Axes") -> None:
        for index, name in enumerate(_figures(decision, doses[0])):
            known = [(dose.level - 1, value) for dose in doses if (value := _figures(decision, dose)[name]) is not None]
            if known:
                places, heights = [place + _BAR * (index - 1) for place, _ in known], [value for _, value in known]
                colour, hatch = drawing.SERIES[index], drawing.HATCHES[index]
                bars = axes.bar(places, heights, _BAR * 0.92, color=colour, hatch=hatch, label=name)
                if len(doses) <= 8:
                    axes.bar_label(bars, fmt="%.0f", fontsize=7, padding=1)
        for dose in doses:
            bar = "Excluded" if dose.level in decision.excluded_doses else "Too few\nresponses" if dose.futile else ""
            if bar:
                axes.axvspan(dose.level - 1.5, dose.level - 0.5, color=PALE_RED, linewidth=0, zorder=0)
            note = bar or ("OBD" if decision.dose(dose.level) == obd else "" if dose.patients else "No data")
            if len(doses) <= 8 or note == "OBD":
                weight = "bold" if note == "OBD" else "normal"
                axes.text(
                    dose.level - 1,
                    124,
                    note,
                    va="top",
                    ha="center",
                    fontsize=8,
                    color=RED if bar else MUTED,
                    weight=weight,
                )
        drawing.label_columns(axes, [decision.dose(dose.level) for dose in doses])
        axes.set(ylim=(0, 126), yticks=range(0, 101, 25))
        axes.grid(axis="y")

    return drawing.svg(draw)
