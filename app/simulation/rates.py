"""A scenario's true rates beside its toxicity, and what they make of a patient."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Floats

Tolerances = NDArray[np.float32]
"""(patients, trials), uniform. A patient has an event at any dose whose rate of it is above their tolerance."""


class FurtherRates(NamedTuple):
    """By dose."""

    response: tuple[float, ...] | None = None
    grade2: tuple[float, ...] | None = None
    """Among patients with no DLT."""


NO_RATES = FurtherRates()


class Risks(NamedTuple):
    """Indexed by level. At level 0, which an ended trial has, nothing happens to anybody."""

    dlt: Tolerances
    grade2_or_dlt: Tolerances
    """One tolerance decides both: those just short of a DLT have grade 2."""
    response: Tolerances

    @classmethod
    def of(cls, toxicity: Floats, further: FurtherRates) -> "Risks":
        response, grade2 = (np.array(rates or np.zeros_like(toxicity)) for rates in further)
        by_dose = toxicity, toxicity + (1 - toxicity) * grade2, response
        return cls(*(np.append(0, rates).astype(np.float32) for rates in by_dose))
