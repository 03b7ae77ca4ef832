"""What an engine reports for one design."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from app.core.arrays import Floats, Ints


@dataclass
class Expectations:
    """Means over trials, one row a scenario."""

    selection: Floats
    """(scenarios, doses + 1): the probability of selecting nothing, then each dose."""
    counts: Floats
    """(scenarios, 2 * doses): patients by dose, then DLTs by dose."""
    overrides: Floats
    """(scenarios, len(OVERRIDES)): decisions in a trial in which the rule overrode the design."""
    count_covariance: Floats | None = None
    """(scenarios, 2 * doses, 2 * doses), between trials. None if the means are exact."""
    durations: Floats | None = None
    """(scenarios, 3) in days: the mean, its standard error, and the mean had every cohort waited."""
    obd_selection: Floats | None = None
    """As `selection`."""
    responses: Floats | None = None
    """(scenarios, 2, doses): the means, and their standard errors."""
    backfill: Floats | None = None
    """(scenarios, 2): the mean of backfilled patients, and its standard error."""

    @classmethod
    def joined(cls, parts: Sequence["Expectations"], order: Ints | None = None) -> "Expectations":
        rows = slice(None) if order is None else order
        columns = ([getattr(part, field.name) for part in parts] for field in fields(cls))
        return cls(*(None if column[0] is None else np.concatenate(column)[rows] for column in columns))  # type: ignore[arg-type]


def selection_indicators(mtd: Ints, dose_count: int) -> Floats:
    """(doses + 1, trials)"""
    return np.asarray(mtd == np.arange(dose_count + 1)[:, None], dtype=float)
