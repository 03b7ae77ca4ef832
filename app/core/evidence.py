"""What is known in a trial, for many trials at once."""

from dataclasses import dataclass, fields, replace

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.caching import cached_property


@dataclass(frozen=True)
class Evidence:
    """One row a trial. A live decision is a batch of one; a simulation is a batch of many.

    Dose levels start at 1, so level `d` is column `d - 1`.
    """

    patients: Ints
    """(rows, doses): evaluable patients."""
    dlts: Ints
    """(rows, doses): those of them who had a DLT."""
    current: Ints
    """(rows,): the current dose level."""
    highest_open: Ints
    """(rows,): the highest level that is not excluded; 0 if all are."""
    pending_levels: Ints | None = None
    """(rows, slots): each pending patient's level, 0 in an unused slot. None if nobody is pending."""
    pending_follow_up: Floats | None = None
    """(rows, slots): the share of the DLT window each has completed, from 0 to 1."""

    # Each of the rest is (rows, doses), and None unless the protocol has a use for it.
    responses: Ints | None = None
    """Evaluable patients with a response."""
    responses_with_dlt: Ints | None = None
    """Those of them who also had a DLT."""
    awaiting_response: Ints | None = None
    """Evaluable patients whose response is not known. None if there are none."""
    other_responses: Ints | None = None
    """Seen in patients who are pending or not evaluable."""
    grade2: Ints | None = None
    """Patients with no DLT, but a toxicity of grade 2 or worse."""
    backfilled: Ints | None = None
    """Evaluable and pending patients who were backfill."""
    pending_backfill: Ints | None = None
    """Pending patients who were backfilled below the dose that was then current."""

    def __len__(self) -> int:
        return len(self.current)

    def take(self, rows: Ints | Bools | slice) -> "Evidence":
        columns = (getattr(self, field.name) for field in fields(self))
        if not isinstance(rows, slice) and rows.dtype == bool:
            rows = np.flatnonzero(rows)
        return Evidence(*(None if column is None else _taken(column, rows) for column in columns))  # type: ignore[arg-type]

    def without_pending(self) -> "Evidence":
        return replace(self, pending_levels=None, pending_follow_up=None, pending_backfill=None)

    def once_resolved(self, *, with_dlts: bool) -> "Evidence":
        """If all the pending patients had a DLT, or none did."""
        pending = self.pending
        return replace(self.without_pending(), patients=self.patients + pending, dlts=self.dlts + pending * with_dlts)

    def at(self, per_dose: Ints, levels: Ints) -> Ints:
        """Each row's entry of a (rows, doses) array at its own level."""
        if per_dose.flags.f_contiguous:
            return per_dose.T.take((levels.astype(np.intp) - 1) * len(per_dose) + np.arange(len(levels)))
        return per_dose[np.arange(len(levels)), levels - 1]

    @cached_property
    def patients_here(self) -> Ints:
        """Evaluable patients at the current dose."""
        return self.at(self.patients, self.current)

    @cached_property
    def dlts_here(self) -> Ints:
        return self.at(self.dlts, self.current)

    @cached_property
    def enrolled(self) -> Ints:
        """(rows,): evaluable and pending patients."""
        evaluable: Ints = self.patients.sum(axis=1)
        return evaluable if self.pending_levels is None else evaluable + self.pending.sum(axis=1)

    @cached_property
    def anyone_pending(self) -> Bools:
        if self.pending_levels is None:
            return np.zeros(len(self), dtype=bool)
        return np.asarray(self.pending_levels.any(axis=1))

    @cached_property
    def anyone_awaiting_response(self) -> Bools:
        if self.awaiting_response is None:
            return np.zeros(len(self), dtype=bool)
        return np.asarray(self.awaiting_response.any(axis=1))

    @cached_property
    def pending(self) -> Ints:
        """(rows, doses): pending patients."""
        if self.pending_levels is None:
            return np.zeros_like(self.patients)
        levels = np.arange(1, self.patients.shape[1] + 1, dtype=np.int16)[:, None, None]
        counts: Ints = (np.ascontiguousarray(self.pending_levels.T) == levels).sum(axis=1, dtype=np.int16)
        return counts.T.astype(np.intp)


def _taken(column: Ints, rows: Ints | slice) -> Ints:
    """A simulation keeps each dose's counts together, which makes sums over the doses quick. This leaves them so."""
    if isinstance(rows, slice) or not column.flags.f_contiguous:
        return column[rows]
    return column.T.take(rows, axis=-1).T
