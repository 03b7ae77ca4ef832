"""A desirability table as a protocol prints it: a small grid for each number of patients at a dose."""

from collections.abc import Sequence
from itertools import compress, groupby

import numpy as np

from app.core.decision_table import decision_table
from app.core.families.obd_design import DesirabilityRow
from app.core.protocol import Protocol
from app.core.rules import rules_for
from app.core.wording import counted, listed, number
from app.reports.tables import Cell, Table

# Responses are columns, and joint counts multiply the rows.
_MOST_PATIENTS, _MOST_IF_JOINT = 12, 7
_INADMISSIBLE = Cell("X", "exclude", spoken="Inadmissible")
_Counts = tuple[int, int, int, int | None]


def _counts(row: DesirabilityRow) -> _Counts:
    return row.patients, row.dlts, row.responses, row.responses_with_dlt


def _grid(patients: int, rows: Sequence[DesirabilityRow], ranks: dict[_Counts, float]) -> Table:
    found = {(row.dlts, row.responses_with_dlt, row.responses): row for row in rows}

    def cell(dlts: int, both: int | None, responses: int) -> Cell | str:
        if row := found.get((dlts, both, responses)):
            rank = ranks.get(_counts(row))
            return Cell(f"{row.desirability:.1%}", note=f"rank {number(rank)}" if rank else "")
        return _INADMISSIBLE if both is None or both <= responses <= patients - dlts + both else ""

    is_joint, columns = rows[0].responses_with_dlt is not None, range(patients + 1)
    body = (
        (f"{dlts} ({both})" if is_joint else dlts, *(cell(dlts, both, responses) for responses in columns))
        for dlts in range(max(row.dlts for row in rows) + 1)
        for both in (range(dlts + 1) if is_joint else [None])
    )
    caption = f"Desirability with {counted(patients, 'patient')}: responses across"
    return Table.of(caption, ("DLTs", *map(str, columns)), body, is_grid=True)


def desirability_grids(protocol: Protocol) -> tuple[list[str], list[Table]]:
    """The paragraphs that explain them, and the grids. For a design that has such a table."""
    rules = rules_for(protocol)
    assert rules.obd_design is not None
    is_joint = rules.needs_joint_counts
    most = min(_MOST_IF_JOINT if is_joint else _MOST_PATIENTS, protocol.max_sample_size)
    # Published tables rank the doses with whole cohorts alone.
    ranked = decision_table(protocol, 1, most).desirability_rows
    ranks = {_counts(row): row.rank for row in ranked}
    rows = rules.obd_design.desirability_rows(range(1, most + 1)) or ()
    counts = np.array([(row.patients, row.dlts) for row in rows], dtype=int).reshape(-1, 2).T
    still_open = compress(rows, ~rules.excludes(*counts))
    grids = [_grid(size, list(own), ranks) for size, own in groupby(still_open, lambda row: row.patients)]
    sizes = [str(size) for size in sorted({row.patients for row in ranked} - {0})]
    untried = (row for row in ranked if not row.patients)
    reading = [
        "In the grids of desirability, look up each dose that the design may move to, by its patients, DLTs and "
        "responses. The higher figure is the more desirable dose.",
        *([f"Doses with {listed(sizes)} patients are also ranked, among themselves."] if sizes else []),
        *(f"An untried dose ranks {number(row.rank)}, at {row.desirability:.1%}." for row in untried),
        *["In brackets is how many of those with a DLT also responded."] * is_joint,
        "X is inadmissible or excluded, as are more DLTs than a grid shows.",
        *["The grids are not used during titration."] * (protocol.titration is not None),
        *[f"Beyond {most} patients, desirability follows from its formula."] * (most < protocol.max_sample_size),
    ]
    return [" ".join(reading)], grids
