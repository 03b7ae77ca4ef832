"""A protocol's own decision table."""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from app.core.arrays import Bools, Ints
from app.core.design import COMPLETE, STEPS, VERBS, Move, Parameters, Reasoning, Setting
from app.core.evidence import Evidence
from app.core.faults import Fault, refuse
from app.core.fields import Count, Model, PositiveCount, Switch
from app.core.interval_design import IntervalDesign
from app.core.wording import counted, listed

_MAX_CELLS = 4000


class Cell(Model):
    patients: PositiveCount
    dlts: Count
    action: Move
    exclude: Switch = False
    """Close this dose and all above it."""


class TableParameters(Parameters):
    rows: Annotated[tuple[Cell, ...], Field(max_length=_MAX_CELLS)]
    """Every number of DLTs, for every multiple of the cohort size. Other numbers of patients may be given too."""
    end_at_last_row: Switch = False
    """End the trial when the next dose already has the table's most patients. Else it must reach the sample size."""


class ProtocolTable(IntervalDesign[TableParameters]):
    """The decision table that your protocol prints."""

    name = "table"
    title = "the protocol's table"
    parameter_model = TableParameters
    ends_trials = True

    def __init__(self, parameters: TableParameters, setting: Setting) -> None:
        super().__init__(parameters, setting)
        self._cells = {(cell.patients, cell.dlts): cell for cell in parameters.rows}
        self._sizes = sorted({cell.patients for cell in parameters.rows})
        refuse(self._cell_faults())
        refuse(self._shape_faults())
        self.table_patients = self._sizes[-1]

    @classmethod
    def example(cls, setting: Setting) -> dict[str, Any]:
        def action(rate: float) -> Move:
            return (
                "escalate" if rate < 0.7 * setting.target else "stay" if rate < 1.2 * setting.target else "deescalate"
            )

        sizes = range(setting.cohort_size, setting.max_sample_size + 1, setting.cohort_size)
        cells = ((patients, dlts) for patients in sizes for dlts in range(patients + 1))
        return {
            "rows": [{"patients": n, "dlts": y, "action": action(y / n), "exclude": y > 1 + 0.45 * n} for n, y in cells]
        }

    def _cell(self, patients: int, dlts: int) -> Cell:
        """For a count that is not printed: the next one that is, as if the patients still to come had no DLT."""
        if patients > (last := self._sizes[-1]):
            return self._cells[last, -(-dlts * last // patients)]  # The same rate, rounded up.
        return self._cells[self._sizes[bisect_left(self._sizes, patients)], dlts]

    def move(self, patients: int, dlts: int) -> Move:
        cell = self._cell(patients, dlts)
        return cell.action if cell.patients <= patients or cell.action == "deescalate" else "stay"

    def excludes(self, patients: Ints, dlts: Ints) -> Bools:
        cells = zip(patients.tolist(), dlts.tolist(), strict=True)
        return np.array([n > 0 and self._cell(n, y).exclude for n, y in cells], dtype=bool)

    def propose(self, evidence: Evidence) -> Ints:
        level = super().propose(evidence)
        if not self.parameters.end_at_last_row:
            return level
        reachable = np.maximum(np.minimum(level, evidence.highest_open), 1)
        return np.where(evidence.at(evidence.patients, reachable) >= self._sizes[-1], COMPLETE, level)

    def cohort_size(self, evidence: Evidence, levels: Ints) -> Ints:
        """The largest that ends on a printed count."""
        present, sizes = evidence.at(evidence.patients, levels), np.array([0, *self._sizes])
        printed = sizes[np.searchsorted(sizes, present + self.setting.cohort_size, side="right") - 1]
        return np.where(printed > present, printed - present, self.setting.cohort_size)

    def explain(self, evidence: Evidence) -> Reasoning:
        if self.propose(evidence)[0] == COMPLETE:
            return Reasoning(f"The next dose already has the {self._sizes[-1]} patients at which the table ends.")
        return super().explain(evidence)

    def reason(self, patients: int, dlts: int) -> Reasoning:
        cell, verb = self._cell(patients, dlts), VERBS[self.move(patients, dlts)]
        if cell.patients == patients:
            return Reasoning(f"For these counts the protocol's table says to {verb}.")
        gap = f"The protocol's table has no row for {counted(patients, 'patient')}"
        if verb == "stay" and cell.patients > patients:
            return Reasoning(f"{gap}, so the dose stays until it has one.")
        return Reasoning(f"{gap}, but says to {verb} for {counted(cell.dlts, 'DLT')} in {cell.patients}.")

    def protocol_model(self) -> Iterator[str]:
        sizes = listed([str(size) for size in self._sizes])
        yield (
            "There is no statistical model: the action is read from the decision table, by the evaluable patients and "
            f"DLTs at the current dose. The protocol sets it for {sizes} patients."
        )
        yield (
            "For a number between those, the next one is read, as if the patients still to come had no DLT. Its "
            "de-escalation or exclusion holds; otherwise the dose stays. Past the last, that one is read at the same "
            "DLT rate, rounded up. A cohort is cut where that brings its dose to one of these numbers."
        )

    def protocol_exclusion(self) -> str:
        has_any = any(cell.exclude for cell in self.parameters.rows)
        return "The protocol's table also excludes doses, with all above them, at the counts that it shows." * has_any

    def protocol_stop(self) -> str:
        return ""

    def protocol_completion(self) -> str:
        ending = f"Enrolment ends when the open dose that the table leads to already has {self._sizes[-1]} patients."
        return ending * self.parameters.end_at_last_row

    def _cell_faults(self) -> Iterator[Fault]:
        for index, cell in enumerate(self.parameters.rows):
            if cell.dlts > cell.patients:
                yield Fault(("rows", index, "dlts"), f"More DLTs ({cell.dlts}) than patients ({cell.patients}).")
            elif self._cells[cell.patients, cell.dlts] is not cell:
                yield Fault(("rows", index), f"{cell.dlts} of {cell.patients} is given twice.")

    def _shape_faults(self) -> Iterator[Fault]:
        step = self.setting.cohort_size
        last = max([step, *self._sizes]) if self.parameters.end_at_last_row else self.setting.max_sample_size
        if absent := [size for size in range(step, last + 1, step) if size not in self._sizes]:
            hint = " If the trial ends there, set end_at_last_row." if absent[0] > max([0, *self._sizes]) > 0 else ""
            yield Fault(("rows",), f"The table has a hole: no rows for {', '.join(map(str, absent))} patients.{hint}")
        for size in self._sizes:
            if holes := [str(dlts) for dlts in range(size + 1) if (size, dlts) not in self._cells]:
                yield Fault(("rows",), f"The table has a hole: no row for {', '.join(holes)} DLTs in {size} patients.")
                continue
            for fewer, more in pairwise(self._cells[size, dlts] for dlts in range(size + 1)):
                if STEPS[more.action] > STEPS[fewer.action] or fewer.exclude > more.exclude:
                    yield Fault(
                        ("rows",), f"Not monotone: {more.dlts} of {size} is bolder than {fewer.dlts} of {size}."
                    )
            if self._cells[size, size].action == "escalate":
                yield Fault(("rows",), f"It escalates even when all {size} of {size} have a DLT.")
