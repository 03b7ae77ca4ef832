"""The table that a protocol prints: the design's action, and rule 1, for every count at one dose."""

import numpy as np

from app.core.design import Move, move_between
from app.core.faults import Fault, invalid, refuse
from app.core.fields import Model
from app.core.interval_design import IntervalDesign
from app.core.limits import MAX_PATIENTS, MAX_TABLE_ROWS
from app.core.protocol import Protocol
from app.core.rules import rules_for


class NoDecisionTable(Exception):
    """The design's action does not follow from the counts at one dose."""


class TableRow(Model):
    patients: int
    """Evaluable patients at the current dose, over the whole trial."""
    dlts: int
    action: Move
    """The design's proposal, before any safety rule."""
    exclude: bool
    """Whether this dose and all above it are closed."""


class DecisionTable(Model):
    rows: tuple[TableRow, ...]


def decision_table(protocol: Protocol, min_patients: int = 1, max_patients: int | None = None) -> DecisionTable:
    rules = rules_for(protocol)
    if not isinstance(rules.design, IntervalDesign):
        raise NoDecisionTable(
            f"There is no decision table for {rules.design.title}, because it uses the data at every dose. "
            "Its pathways show what each outcome would lead to."
        )
    refuse(
        Fault((field,), f"Must be from 1 to {MAX_PATIENTS}.")
        for field, value in (("min_patients", min_patients), ("max_patients", max_patients))
        if value is not None and not 1 <= value <= MAX_PATIENTS
    )
    sizes = range(min_patients, (max_patients or protocol.max_sample_size) + 1)
    if not sizes:
        raise invalid("min_patients", f"Must be at most max_patients, {sizes.stop - 1}.")
    if (count := sum(sizes) + len(sizes)) > MAX_TABLE_ROWS:
        detail = f"This table has {count} rows, and the limit is {MAX_TABLE_ROWS}."
        raise invalid("max_patients", f"{detail} Ask for a part, with min_patients and max_patients.")
    patients, dlts = np.array([(size, dlts) for size in sizes for dlts in range(size + 1)]).T
    columns = patients, dlts, rules.design.table(patients, dlts), rules.excludes(patients, dlts)
    return DecisionTable(
        rows=tuple(
            TableRow(patients=n, dlts=y, action=move_between(0, step), exclude=exclude)
            for n, y, step, exclude in zip(*(column.tolist() for column in columns), strict=True)
        )
    )
