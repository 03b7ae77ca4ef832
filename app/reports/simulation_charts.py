"""A simulation's charts. Each has a narrow form for phones, laid out anew so that its text need not shrink."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from app.core.doses import Dose
from app.core.wording import percent
from app.reports import drawing
from app.reports.simulation_tables import METRICS
from app.reports.words import design_title
from app.simulation.results import Results, ScenarioResult
from app.simulation.search import NOISE_ERRORS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Series = Sequence[tuple[str, Sequence[float]]]

# In inches.
_WIDE, _NARROW, _LINE = 10.5, 3.3, 0.19
_MARKERS = "osD^vPX"


def _wrapped(text: object, width: int) -> str:
    # SVG cannot hold every character that a name can.
    return textwrap.fill("".join(each if each.isprintable() else " " for each in str(text)), width)


def _legend(names: Sequence[str], *, narrow: bool) -> tuple[list[str], float]:
    """The names in full, since variants may differ only at the end; and the height that they need."""
    # A leading underscore would hide a series from the legend.
    labels = ["\N{ZERO WIDTH SPACE}" * name.startswith("_") + _wrapped(name, 30 if narrow else 80) for name in names]
    columns = int((_NARROW if narrow else _WIDE) * 13 / (max(map(len, labels)) + 5)) or 1
    return labels, _LINE * -(-sum(label.count("\n") + 1 for label in labels) // columns)


def _bars(groups: Sequence[str], series: Series, quantity: str, *, narrow: bool) -> str:
    labels, legend_height = _legend([name for name, _ in series], narrow=narrow)
    names, thickness = [_wrapped(group, 13) for group in groups], 0.8 / len(series)

    def draw(axes: "Axes") -> None:
        for index, (label, (_, values)) in enumerate(zip(labels, series, strict=True)):
            colour, hatch = drawing.SERIES[index % len(drawing.SERIES)], drawing.HATCHES[index % len(drawing.HATCHES)]
            places = np.arange(len(groups)) - 0.4 + thickness * (index + 0.5)
            style: dict[str, Any] = {"color": colour, "hatch": hatch, "label": label}
            bars = (axes.barh if narrow else axes.bar)(places, values, thickness * 0.92, **style)
            if narrow:
                axes.bar_label(bars, [f"{value:.0%}" for value in values], padding=2)
        if narrow:
            axes.set_yticks(range(len(groups)), names)
            top = max(0.01, *(max(values) for _, values in series))
            axes.set(xlim=(0, 1.25 * top), ylim=(len(groups) - 0.5, -0.5), xticks=[], xlabel=quantity)
        else:
            drawing.label_columns(axes, [" ".join(_wrapped(group, 200).split()) for group in groups], room=150)
            drawing.as_percent(axes, quantity)

    if not narrow:
        return drawing.svg(draw, _WIDE, 2.8 + legend_height)
    lines = max(len(series) + 0.5, *(name.count("\n") + 1 for name in names))
    return drawing.svg(draw, _NARROW, 0.5 + legend_height + _LINE * lines * len(groups))


def metrics_chart(results: Results, *, narrow: bool = False) -> str:
    series = [(design_title(row.design), [spread.mean for _, spread in row.metrics]) for row in results.summary]
    return _bars(list(METRICS.values()), series, "Mean over scenarios", narrow=narrow)


def selection_chart(rows: Sequence[ScenarioResult], doses: Sequence[Dose], *, narrow: bool = False) -> str:
    groups = [str(dose) + " (MTD)" * (level in rows[0].true_mtd) for level, dose in enumerate(doses, start=1)]
    has_obd, series = any(row.obd_selection for row in rows), []
    for row in rows:
        if row.obd_selection:
            series.append((f"{design_title(row.design)}: OBD", [*row.obd_selection, row.no_obd or 0]))
        series.append((design_title(row.design) + ": MTD" * has_obd, [*row.selection, row.no_selection]))
    return _bars([*groups, "None"], series, "Selected", narrow=narrow)


def search_chart(results: Results, *, narrow: bool = False) -> str:
    search, found = results.request.sample_size_search, results.sample_size_search
    assert search is not None
    assert found is not None
    names = [design_title(each.design) + " (OBD)" * (each.selecting == "obd") for each in found]
    labels, legend_height = _legend([*names, f"Goal {percent(search.correct_selection)}"], narrow=narrow)

    def draw(axes: "Axes") -> None:
        for index, each in enumerate(found):
            colour, marker = drawing.SERIES[index % len(drawing.SERIES)], _MARKERS[index % len(_MARKERS)]
            sizes = [point.max_sample_size for point in each.curve]
            shares = np.array([point.probability for point in each.curve])
            noise = NOISE_ERRORS * np.array([point.standard_error or 0 for point in each.curve])
            axes.fill_between(sizes, shares - noise, shares + noise, color=colour, alpha=0.2, linewidth=0)
            axes.plot(sizes, shares, marker=marker, markersize=3.5, linewidth=1.2, color=colour, label=labels[index])
            if each.sample_size:
                share = shares[sizes.index(each.sample_size)]
                axes.plot(each.sample_size, share, "o", markersize=11, color=colour, markerfacecolor="none")
        axes.axhline(search.correct_selection, color=drawing.INK, linestyle="--", linewidth=1, label=labels[-1])
        axes.locator_params(axis="x", integer=True, nbins=6 if narrow else 15, min_n_ticks=1)
        axes.set_xlabel("Maximum sample size")
        drawing.as_percent(axes, f"Correct selection, {search.over} of scenarios", 1.02)

    return drawing.svg(draw, _NARROW if narrow else _WIDE, 3.2 + legend_height)
