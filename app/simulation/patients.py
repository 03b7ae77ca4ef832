"""The line of patients who come to each trial in calendar time."""

from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats
from app.simulation.rates import Tolerances
from app.simulation.request import Timing


def draw_gaps(random: np.random.Generator, timing: Timing, shape: tuple[int, ...]) -> Floats:
    mean = timing.days_between_patients or 0.0
    if timing.arrivals == "regular":
        return np.full(shape, mean)
    return random.exponential(mean, shape) if timing.arrivals == "poisson" else random.uniform(0, 2 * mean, shape)


@dataclass(frozen=True)
class Patients:
    """Each is (patients, trials), in the order of treatment."""

    tolerance: Tolerances
    gap: Floats
    """Days from their treatment until the next patient arrives."""
    onset: Floats
    """Uniform. It sets when a DLT appears, if there is one."""
    response: Tolerances | None
    random: np.random.Generator
    """For the arrivals that backfill adds, whose number is not known beforehand."""

    @classmethod
    def draw(
        cls, tolerance: Tolerances, random: np.random.Generator, timing: Timing, response: Tolerances | None = None
    ) -> "Patients":
        onset = random.random(tolerance.shape)
        return cls(tolerance, draw_gaps(random, timing, tolerance.shape), onset, response, random)

    def longer(self, count: int, timing: Timing) -> "Patients":
        tolerance, response = self.random.random((2, count, self.gap.shape[1]), dtype=np.float32)
        more = Patients.draw(tolerance, self.random, timing)
        return Patients(
            np.vstack([self.tolerance, tolerance]),
            np.vstack([self.gap, more.gap]),
            np.vstack([self.onset, more.onset]),
            None if self.response is None else np.vstack([self.response, response]),
            self.random,
        )
