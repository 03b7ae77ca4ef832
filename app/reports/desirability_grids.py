"""A desirability table as a protocol prints it: a small grid for each number of patients at a dose."""

from collections.abc import Sequence
from itertools import groupby

from app.core.decision_table import decision_table
from app.core.families.obd_design import DesirabilityRow
from app.core.protocol import Protocol
from app.core.rules import rules_for
from app.core.wording import counted, listed, number
from app.reports.tables import Cell, Table

# Responses are columns, and joint counts multiply the rows.
_MOST_PATIENTS, _MOST_IF_JOINT = 12, 7
_INADMISSIBLE = Cell("X", "exclude", spoken="Inadmissible")
_IN_THE_API = "The API's decision table goes further, with ranks of its own."


def _grid(patients: int, rows: Sequence[DesirabilityRow]) -> Table:
    found = {(row.dlts, row.responses_with_dlt, row.responses): row for row in rows}

    def cell(dlts: int, both: int | None, responses: int) -> Cell | str:
        if row := found.get((dlts, both, responses)):
            return Cell(number(row.rank), note=f"{row.desirability:.1%}")
        return _INADMISSIBLE if both is None or both <= responses <= patients - dlts + both else ""

    is_joint, columns = rows[0].responses_with_dlt is not None, range(patients + 1)
    body = (
        (f"{dlts} ({both})" if is_joint else dlts, *(cell(dlts, both, responses) for responses in columns))
        for dlts in range(max(row.dlts for row in rows) + 1)
        for both in (range(dlts + 1) if is_joint else [None])
    )
    caption = f"{counted(patients, 'patient')}: responses across"
    return Table.of(caption, ("DLTs", *map(str, columns)), body, is_grid=True)


def desirability_grids(protocol: Protocol) -> tuple[list[str], list[Table]]:
    """The paragraphs that explain them, and the grids. For a design that has such a table."""
    is_joint = rules_for(protocol).needs_joint_counts
    most = min(_MOST_IF_JOINT if is_joint else _MOST_PATIENTS, protocol.max_sample_size)
    rows = decision_table(protocol, 1, most).desirability_rows
    by_size = {size: list(own) for size, own in groupby(rows, lambda row: row.patients)}
    untried = by_size.pop(0, [])
    if not by_size:
        return [f"With cohorts of {protocol.cohort_size}, the table is too large to print. {_IN_THE_API}"], []
    reading = [
        "Look up each dose that the design may move to, by its patients, DLTs and responses. "
        "The higher rank is the more desirable dose, and under each rank is the desirability itself.",
        *(f"An untried dose ranks {number(row.rank)}, at {row.desirability:.1%}." for row in untried),
        *["In brackets is how many of those with a DLT also responded."] * is_joint,
        "X is inadmissible, as are more DLTs than a grid shows. The safety rules apply on top.",
        *["The table is not used during titration."] * (protocol.titration is not None),
    ]
    sizes = listed([str(size) for size in by_size])
    extent = f"Only doses with {sizes} patients are printed, and the ranks hold among these alone. {_IN_THE_API}"
    return [" ".join(reading), extent], [_grid(size, own) for size, own in by_size.items()]
