"""The design's decision table around a trial's present counts: patients across, DLTs down."""

from itertools import groupby

from app.core.decision_table import PendingRow, TableRow, decision_table
from app.core.interval_design import IntervalDesign
from app.core.protocol import Protocol
from app.core.rules import rules_for
from app.core.safety.rules.too_few_patients import NEEDED
from app.reports.tables import Cell, Table
from app.reports.words import ACTIONS

MAX_COLUMNS = 15
_LEGEND = "E: escalate. S: stay. D: de-escalate. X: de-escalate, and exclude this dose and all above it."
# Rows with pending patients grow with the square of the number treated.
_MOST_TREATED = 30


def _sizes(protocol: Protocol) -> list[int]:
    """The numbers of patients that a dose can have when the table is read; none if the design has no table."""
    rules, step = rules_for(protocol), protocol.cohort_size
    if not isinstance(design := rules.design, IntervalDesign):
        return []
    last = min(protocol.max_sample_size, design.table_patients or protocol.max_sample_size)
    # Titration leaves one patient at each dose that it passes, and backfill adds them singly.
    remainders = range(step) if rules.backfill else (0, 1) if protocol.titration else (0,)
    first = 2 if rules.backfill and protocol.titration else step
    return [size for size in range(first, last + 1) if size % step in remainders] or [last]


def _exceptions(protocol: Protocol) -> str:
    titration = (
        " The table is not used during titration: "
        f"after 1 DLT in 1 patient, the dose is first brought up to {protocol.cohort_size}."
    )
    pooling = " If a backfilled lower dose conflicts, the table is read on pooled counts."
    return titration * (protocol.titration is not None) + pooling * (rules_for(protocol).backfill is not None)


def _cell(row: TableRow, marked: bool) -> Cell:
    letter, tone = ("X", "exclude") if row.exclude else (row.action[0].upper(), row.action)
    return Cell(letter, tone, marked, spoken=("Exclude" if row.exclude else ACTIONS[row.action]) + ", now" * marked)


def _grid(protocol: Protocol, sizes: list[int], now: tuple[int, int] | None, mark: str = "") -> Table:
    columns = [decision_table(protocol, size, size, with_pending=False).rows for size in sizes]
    # Below the row in which every column excludes, there is nothing more to learn.
    depth = max(next((row.dlts for row in column if row.exclude), len(column) - 1) for column in columns)
    rows = (
        (
            dlts,
            *(
                _cell(column[dlts], (size, dlts) == now) if dlts <= size else ""
                for size, column in zip(sizes, columns, strict=True)
            ),
        )
        for dlts in range(max(depth, now[1] if now else 0) + 1)
    )
    more = " More DLTs than are shown also exclude." * (depth < sizes[-1])
    marked = f" {mark}" * bool(now)
    legend = f"{_LEGEND}{more}{marked}{_exceptions(protocol)} The other safety rules apply on top."
    return Table.of(
        "Patients at the dose (across) and DLTs (down)", ("DLTs", *map(str, sizes)), rows, legend, is_grid=True
    )


def grid_around(protocol: Protocol, patients: int = 0, dlts: int = 0, mark: str = "") -> Table | None:
    """The columns nearest to these counts, with their cell marked. `mark` explains that cell."""
    if not (sizes := _sizes(protocol)):
        return None
    nearest = sorted({*sizes, patients} - {0}, key=lambda size: abs(size - patients))[:MAX_COLUMNS]
    return _grid(protocol, sorted(nearest), (patients, dlts) if patients else None, mark)


def _pending_action(row: PendingRow, protocol: Protocol) -> str:
    if row.exclude:
        return "Exclude"
    if row.pause:
        # Whatever the design proposes but to wait, the trial goes down.
        return (
            "Pause this dose, and wait"
            if row.action == "wait"
            else "Pause this dose: de-escalate, or wait at the lowest"
        )
    if "escalate" in (row.action, row.action_beyond) and row.patients - row.pending < NEEDED.of(protocol):
        return "Stay: too few are evaluable to escalate"
    if row.action_beyond is None:
        return ACTIONS[row.action]
    otherwise = ACTIONS[row.action].lower()
    return f"{ACTIONS[row.action_beyond]} if follow-up passes {row.follow_up_threshold:.2f}, else {otherwise}"


def pending_table(protocol: Protocol, treated: int, now: tuple[int, int] | None = None) -> Table | None:
    """For one number treated. `now` is the DLTs and the pending patients to mark."""
    if not (_sizes(protocol) and treated <= _MOST_TREATED and rules_for(protocol).design.time_to_event):
        return None
    rows = []
    for (dlts, action), group in groupby(
        decision_table(protocol, treated, treated).pending_rows, lambda r: (r.dlts, _pending_action(r, protocol))
    ):
        first, *rest = run = list(group)
        span = f"{first.pending} to {rest[-1].pending}" if rest else first.pending
        marked = any((row.dlts, row.pending) == now for row in run)
        tone = (
            "exclude"
            if first.exclude
            else "deescalate"
            if first.pause
            else ""
            if first.action_beyond or "too few" in action
            else first.action
        )
        rows.append(
            (
                treated,
                f"{dlts} or more" if first.exclude else dlts,
                span,
                Cell(action, tone, marked or bool(first.exclude and now and now[0] >= dlts)),
            )
        )
        if first.exclude:
            break
    legend = "Follow-up is that of the pending patients at the dose, added up and counted in DLT windows."
    return Table.of("While patients are pending", ("Treated", "DLTs", "Pending", "Action"), rows, legend, wraps=True)
