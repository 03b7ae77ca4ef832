"""Tabulates a rule of (patients, DLTs), so that it is computed once a cell."""

from collections.abc import Callable

import numpy as np

from app.core.arrays import Bools, Ints

_UNKNOWN = np.iinfo(np.int8).min
# A rule may hold hundreds of numbers for each cell that it is asked about.
_BATCH = 1024


class CountTable:
    """Cells are filled when first asked for. Threads may race to fill one: they write the same value."""

    def __init__(self, rule: Callable[[Ints, Ints], Ints | Bools]) -> None:
        self._rule = rule
        self._cells = np.full((1, 1), _UNKNOWN, dtype=np.int8)

    def __call__(self, patients: Ints, dlts: Ints) -> Ints:
        cells = self._cells
        size = int(patients.max(initial=0)) + 1
        if size > len(cells):
            cells = self._cells = np.pad(cells, (0, size + 32 - len(cells)), constant_values=_UNKNOWN)
        flat = cells.reshape(-1)
        index = patients.astype(np.intp) * len(cells) + dlts
        values = _looked_up(flat, index)
        if values.min(initial=0) == _UNKNOWN:
            missing = np.unique(index[values == _UNKNOWN])
            for some in np.split(missing, range(_BATCH, len(missing), _BATCH)):
                flat[some] = self._rule(some // len(cells), some % len(cells))
            values = _looked_up(flat, index)
        return values


def _looked_up(cells: Ints, index: Ints) -> Ints:
    """In the index's own order in memory."""
    return cells.take(index.T).T if index.flags.f_contiguous else cells.take(index)
