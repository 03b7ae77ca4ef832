"""Random numbers that depend on the seed and on what they are for, never on who draws them or when."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    SCENARIOS = 0
    PATIENTS = 1
    TIMES = 2
    RESPONSES = 3


def generator(seed: int, stream: Stream, *place: int) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(int(stream), *place))))
