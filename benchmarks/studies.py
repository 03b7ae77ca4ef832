"""Timing studies, and the baseline for them all: a plain loop over the live decision."""

import json
import os
import random
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from typing import Any

from app.core.backfill import backfill_places
from app.core.cohorts import Cohort
from app.core.decision import recommend
from app.core.position import Position
from app.core.protocol import Protocol, make_protocol
from app.core.subjects import Subject
from benchmarks.harness import DOSEWARD, TOXICITY, trial

RATES = {"response": [0.1, 0.2, 0.35, 0.45, 0.5, 0.5], "grade2": [0.05, 0.1, 0.15, 0.2, 0.3, 0.4]}
WINDOW = 28

# Times the study alone, in a new process, so that nothing is tabulated beforehand.
_ENGINE = """
import sys, time, scipy.optimize
from app.simulation.request import SimulationRequest
from app.simulation.runner import run_study
from app.simulation.study import plan_study
request = SimulationRequest.model_validate_json(open(sys.argv[1]).read())
start = time.perf_counter()
run_study(plan_study(request))
print(time.perf_counter() - start)
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float
    """The process's peak resident memory."""


def study(design: str | dict[str, Any], **fields: Any) -> dict[str, Any]:
    """Six doses, 30 patients in threes, one scenario."""
    protocol = trial("", "")
    return {
        **{field: protocol[field] for field in ("doses", "target", "max_sample_size")},
        "designs": [{"name": design} if isinstance(design, str) else design],
        "scenarios": [{"toxicity": TOXICITY}],
        "seed": 1,
        **fields,
    }


def cost(request: dict[str, Any], *, whole_command: bool = False, repeats: int = 3) -> Cost:
    """The best of a few runs, on one core."""
    costs = []
    with tempfile.NamedTemporaryFile("w", suffix=".json") as file:
        json.dump(request, file)
        file.flush()
        command = [*DOSEWARD, "simulate"] if whole_command else [sys.executable, "-c", _ENGINE]
        for _ in range(repeats):
            start = time.perf_counter()
            one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
            with subprocess.Popen([*command, file.name], stdout=subprocess.PIPE, env=one_thread) as process:
                assert process.stdout is not None
                output = process.stdout.read()
                _, status, usage = os.wait4(process.pid, 0)
            assert status == 0, output
            costs.append(Cost(time.perf_counter() - start if whole_command else float(output), usage.ru_maxrss / 1024))
    return min(costs, key=lambda each: each.seconds)


def loop_rate(design: str | dict[str, Any], cohort_size: int = 3, seconds: float = 1.0) -> float:
    """Trials a second, asking for the live decision after each cohort."""
    request = study(design)
    fields = {field: request[field] for field in ("doses", "target", "max_sample_size")}
    protocol = make_protocol(**fields, design=request["designs"][0], cohort_size=cohort_size, dlt_window_days=28)
    patients, trials, start = random.Random(1), 0, time.perf_counter()
    while time.perf_counter() - start < seconds:
        cohorts: list[Cohort] = []
        while (decision := recommend(protocol, cohorts)).next_dose and decision.next_cohort_size:
            dlts = sum(patients.random() < TOXICITY[decision.next_dose - 1] for _ in range(decision.next_cohort_size))
            cohorts.append(Cohort(dose_level=decision.next_dose, patients=decision.next_cohort_size, dlts=dlts))
        trials += 1
    return trials / (time.perf_counter() - start)


def patient_loop_rate(design: str, seconds: float = 2.0, **fields: Any) -> float:
    """The same with grades and responses. A patient arrives every third of a window, and is backfilled if possible."""
    shared = {field: study(design)[field] for field in ("doses", "target", "max_sample_size")}
    protocol = make_protocol(**shared, design={"name": design}, dlt_window_days=WINDOW, **fields)
    patients, trials, start = random.Random(1), 0, time.perf_counter()
    while time.perf_counter() - start < seconds:
        _one_trial(protocol, patients)
        trials += 1
    return trials / (time.perf_counter() - start)


def _one_trial(protocol: Protocol, patients: random.Random) -> None:
    backfills, now = Position.start(protocol).rules.backfill is not None, 0.0
    treated: list[tuple[int, bool, list[tuple[float, Subject]]]] = []

    def arrive() -> None:
        nonlocal now
        now += patients.expovariate(3 / WINDOW) if backfills else WINDOW

    def treat(level: int, size: int, *, is_backfill: bool) -> None:
        treated.append((level, is_backfill, []))
        for place in range(size):
            has_dlt, responds, has_grade2 = (patients.random() < p[level - 1] for p in (TOXICITY, *RATES.values()))
            facts = {"outcome": "dlt" if has_dlt else "no_dlt", "response": responds, "worst_grade": 2 * has_grade2}
            treated[-1][2].append((now + WINDOW, Subject(id=f"{len(treated)}-{place}", **facts)))
            arrive()

    def as_known(known_at: float, subject: Subject) -> Subject:
        return subject if known_at <= now else Subject(id=subject.id, outcome="pending")

    while True:
        cohorts = [
            Cohort(dose_level=level, backfill=is_backfill, subjects=[as_known(*each) for each in subjects])
            for level, is_backfill, subjects in treated
        ]
        position = Position.of(protocol, cohorts)
        if position.next_dose and position.next_cohort_size:
            treat(position.next_dose, position.next_cohort_size, is_backfill=False)
        elif places := backfill_places(position):
            treat(places[0].dose_level, 1, is_backfill=True)
        elif position.status == "waiting":
            arrive()
        else:
            return
