"""The house style for charts. They are SVG, with their text kept as text."""

import io
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INK, MUTED, RULE, TEAL, RED, AMBER, PALE_RED = (
    "#1c2b33",
    "#55666f",
    "#dde4e7",
    "#146b70",
    "#b3261e",
    "#9a6700",
    "#fbeae8",
)
SERIES = (TEAL, "#c77c1e", "#5b5fa8", "#7a8f3a", "#a2456e", MUTED)
HATCHES = ("", "///", "...", "xxx", "\\\\\\")

_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "doseward",
    "text.parse_math": False,  # A dollar sign in a user's text is a dollar sign.
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "font.size": 9,
    "text.color": INK,
    "axes.labelcolor": MUTED,
    "axes.edgecolor": RULE,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": RULE,
    "xtick.color": RULE,
    "ytick.color": RULE,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
    "hatch.color": "white",
    "hatch.linewidth": 0.6,
}
# Matplotlib's settings are global.
_DRAWING = threading.Lock()


def svg(draw: Callable[["Axes"], None], width: float = 5.6, height: float = 3.2) -> str:
    import matplotlib
    from matplotlib.figure import Figure

    with _DRAWING, matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # The viewer's fonts draw the text, so a glyph that Matplotlib's lacks does no harm.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(width, height), layout="constrained")
        axes = figure.subplots()
        draw(axes)
        handles, labels = axes.get_legend_handles_labels()
        if labels:
            columns = min(len(labels), int(width * 13 / (max(map(len, labels)) + 5)) or 1)
            figure.legend(
                handles, labels, loc="outside upper left", ncols=columns, handletextpad=0.4, columnspacing=1.2
            )
        output = io.StringIO()
        figure.savefig(output, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return output.getvalue()


def short(label: object, limit: int = 24) -> str:
    # A leading underscore would hide a series from the legend.
    text = str(label).removeprefix("_")
    return text if len(text) <= limit else text[: limit - 1] + "\N{HORIZONTAL ELLIPSIS}"


def label_columns(axes: "Axes", labels: Sequence[object], room: int = 62) -> None:
    """At 0, 1, 2 and so on. Slanted if they would collide, and thinned if there are very many."""
    step, texts = len(labels) // 24 + 1, [short(label) for label in labels]
    slant: Any = (
        {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
        if (max(map(len, texts)) + 1) * len(texts) > room
        else {}
    )
    axes.set_xticks(range(0, len(texts), step), texts[::step], **slant)
    axes.set_xlim(-0.6, len(texts) - 0.4)


def as_percent(axes: "Axes", label: str, top: float | None = None) -> None:
    axes.set_ylim(0, top)
    axes.yaxis.set_major_formatter(lambda value, _: f"{round(value * 100, 1):g}%")
    axes.set_ylabel(label)
    axes.grid(axis="y")
