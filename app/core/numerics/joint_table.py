"""Tabulates a slow function of a dose's patients, DLTs, responses and patients with both."""

from collections.abc import Callable
from math import comb

import numpy as np

from app.core.arrays import Floats, Ints

_MAX_PATIENTS = 60
# The combinatorial number system gives each set of counts a cell, with none unused.
_PAIRS, _TRIPLES, _QUADRUPLES = (
    np.array([comb(count + size - 1, size) for count in range(_MAX_PATIENTS + 2)]) for size in (2, 3, 4)
)


class JointTable:
    """Cells are filled when first asked for. Threads may race to fill one: they write the same value."""

    def __init__(self, function: Callable[[Ints, Ints, Ints, Ints], Floats]) -> None:
        self._function = function
        self._cells = np.zeros(0)

    def __call__(self, patients: Ints, dlts: Ints, responses: Ints, both: Ints) -> Floats:
        either, most = dlts + responses - both, int(patients.max(initial=0))
        if most > _MAX_PATIENTS or ((either > patients) | (both > dlts) | (both > responses)).any():
            return self._function(patients, dlts, responses, both)
        cells = self._cells
        if (lacking := _QUADRUPLES[most + 1] - len(cells)) > 0:
            cells = self._cells = np.pad(cells, (0, lacking), constant_values=np.nan)
        index = _QUADRUPLES.take(patients) + _TRIPLES.take(either) + _PAIRS.take(dlts) + both
        values: Floats = cells.take(index)
        if (missing := np.isnan(values)).any():
            counts = (each[missing] for each in (patients, dlts, responses, both))
            values[missing] = cells[index[missing]] = self._function(*counts)
        return values
