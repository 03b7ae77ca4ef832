"""Each patient's window, DLT and withdrawal over calendar time, grouped by dose."""

from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

from app.core.cohorts import Cohort
from app.core.dates import Date, date_of_day
from app.core.protocol import Protocol
from app.core.subjects import Subject
from app.core.wording import counted
from app.reports import drawing
from app.reports.drawing import AMBER, INK, MUTED, RED, RULE, TEAL

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More lanes would not fit a page.
_MAX_LANES = 50
_ENDS: dict[str, tuple[str, dict[str, Any]]] = {
    "no_dlt": ("No DLT", {"marker": "o", "color": TEAL}),
    "dlt": ("DLT", {"marker": "X", "color": RED, "markersize": 9}),
    "pending": ("Pending: last assessed", {"marker": ">", "color": AMBER}),
    "not_evaluable": ("Not evaluable", {"marker": "s", "color": MUTED, "markerfacecolor": "white"}),
}
_WINDOWS: dict[bool, tuple[str, dict[str, Any]]] = {
    False: ("DLT window", {"color": RULE}),
    True: ("Backfill (B)", {"color": "white", "edgecolor": MUTED, "linestyle": "--", "linewidth": 0.7}),
}


def _lanes(cohorts: Mapping[int, Cohort]) -> list[tuple[int, Date, Subject]]:
    dated = [(c.dose_level, s.dosed_on, s) for c in cohorts.values() for s in c.subjects or () if s.dosed_on]
    latest = sorted(dated, key=lambda lane: lane[1])[-_MAX_LANES:]
    return sorted(latest, key=lambda lane: lane[:2])


def has_dates(cohorts: Mapping[int, Cohort]) -> bool:
    return bool(_lanes(cohorts))


def _known_until(subject: Subject, dosed_on: Date, window: float | None) -> Date | None:
    if subject.outcome == "dlt":
        return subject.onset_on
    if subject.outcome == "no_dlt" and window and (subject.follow_up_days or window) >= window:
        return date_of_day(dosed_on, window)
    return date_of_day(dosed_on, subject.follow_up_days) if subject.follow_up_days else None


def _remark(subject: Subject, until: Date | None, dosed_on: Date, window: float | None, today: Date) -> str:
    when = f", day {(until - dosed_on).days + 1}" if until else ", day not given"
    if subject.outcome == "pending":
        return "Overdue" if (subject.window_ends_on(window) or today) < today else "Pending"
    return {"dlt": f"DLT{when}", "not_evaluable": f"Not evaluable{when}"}.get(subject.outcome, "")


def swimmer_chart(protocol: Protocol, cohorts: Mapping[int, Cohort], today: Date, width: float = 8.6) -> str:
    lanes, window = _lanes(cohorts), protocol.dlt_window_days
    left_out = sum(cohort.tally.treated for cohort in cohorts.values()) - len(lanes)
    backfilled = {each.id for cohort in cohorts.values() if cohort.backfill for each in cohort.subjects or ()}
    levels = sorted({level for level, _, _ in lanes})

    def draw(axes: "Axes") -> None:
        dates: Any = import_module("matplotlib.dates")

        at, labelled, ticks, last = dates.date2num, set[str](), {}, 0.0

        def once(label: str) -> str | None:
            is_new = label not in labelled
            labelled.add(label)
            return label if is_new else None

        for index, (level, dosed_on, subject) in enumerate(lanes):
            row = index + levels.index(level) + 1
            if index == 0 or lanes[index - 1][0] != level:
                ticks[row - 1] = drawing.short(protocol.dose(level))
                axes.axhline(row - 1, color=RULE, linewidth=0.8)
            ticks[row] = drawing.short(subject.id, 16) + " (B)" * (subject.id in backfilled)
            ends_on, until = subject.window_ends_on(window) or dosed_on, _known_until(subject, dosed_on, window)
            name, bar = _WINDOWS[subject.id in backfilled]
            axes.barh(row, at(ends_on) - at(dosed_on), 0.62, at(dosed_on), label=once(name), **bar)
            if until:
                axes.plot([at(dosed_on), at(until)], [row, row], color=TEAL, linewidth=2, solid_capstyle="butt")
                label, style = _ENDS[subject.outcome]
                axes.plot(at(until), row, linestyle="", label=once(label), zorder=3, **style)
            end, remark = at(max(ends_on, until or ends_on)), _remark(subject, until, dosed_on, window, today)
            colour = RED if remark.startswith(("DLT", "Overdue")) else MUTED
            axes.annotate(remark, (end, row), (8, 0), textcoords="offset points", va="center", fontsize=8, color=colour)
            last = max(last, end)
        first = at(min(dosed_on for _, dosed_on, _ in lanes))
        if any(subject.outcome == "pending" for _, _, subject in lanes):
            axes.axvline(at(today), color=INK, linewidth=0.8, linestyle=":", label=f"{today.day} {today:%b %Y}")
            last = max(last, at(today))
        span = max(last - first, 14)
        axes.set_xlim(first - span * 0.02, first + span * (1 + 1.7 / width))
        axes.set_ylim(max(ticks) + 0.8, -0.8)
        axes.set_yticks(list(ticks), list(ticks.values()))
        headings = {
            index + levels.index(level)
            for index, (level, _, _) in enumerate(lanes)
            if index == 0 or lanes[index - 1][0] != level
        }
        for row, text in zip(ticks, axes.get_yticklabels(), strict=True):
            text.set_fontweight("bold" if row in headings else "normal")
        axes.tick_params(axis="y", length=0)
        axes.xaxis.set_major_locator(dates.AutoDateLocator(minticks=2, maxticks=int(width) - 1))
        axes.xaxis.set_major_formatter(dates.DateFormatter("%d %b\n%Y"))
        axes.grid(axis="x")
        if left_out:
            axes.set_xlabel(f"Not shown: {counted(left_out, 'patient')} with no date, or dosed earlier")

    return drawing.svg(draw, width, 1.2 + 0.18 * (len(lanes) + len(levels)) + 0.4 * (width < 6))
