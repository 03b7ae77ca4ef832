"""Running totals up the ladder. For many rows and few doses, NumPy's own `accumulate` is several times slower."""

import numpy as np

from app.core.arrays import Bools


def here_or_below(holds: Bools) -> Bools:
    """(rows, doses): whether it holds at that dose or at any lower one."""
    found = np.array(holds.T, order="C")
    for index in range(1, len(found)):
        found[index] |= found[index - 1]
    return found.T
