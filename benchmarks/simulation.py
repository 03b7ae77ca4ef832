"""Both engines, each beside a plain per-trial loop over the live decision; and live decisions during a job."""

import json
import random
import time
from pathlib import Path
from statistics import median
from typing import Any

from app.simulation.scenarios import standard_scenarios
from benchmarks.harness import TOXICITY, Client, Verdicts, admin_key, scratch_database, server, trial
from benchmarks.live_decisions import post_trial
from benchmarks.studies import RATES, WINDOW, cost, loop_rate, patient_loop_rate, study

PAPER = json.loads((Path(__file__).parent.parent / "examples/paper-study.json").read_text())
TRIALS = 4_000_000
# Working memory counts as flat if ten times the work needs no more than this much again.
FLAT = 1.25


def speed(verdicts: Verdicts) -> None:
    seconds, loop = cost(PAPER, whole_command=True).seconds, loop_rate("boin")
    line = f"six designs x 1,000 scenarios, exact, whole command: {seconds:.2f} s (limit 3 s)"
    verdicts.report(f"{line}; the loop, at 1,000 trials each, would take {6e6 / loop / 3600:.0f} h", seconds <= 3)

    goals = dict.fromkeys(("mtpi", "mtpi2", "boin", "ccd", "i3plus3"), 2e6) | {"crm": 5e5, "int_crm": 5e5}
    for design, goal in goals.items():
        rate = TRIALS / cost(study(design, method="monte_carlo", trials=TRIALS)).seconds
        line = f"Monte Carlo, {design}: {rate:,.0f} a second (goal {goal:,.0f}); the loop {loop_rate(design):,.0f}"
        verdicts.report(line, rate >= goal)

    singly = cost(study("boin", method="exact", cohort_size=1), whole_command=True)
    line = f"exact BOIN, singly: {singly.seconds:.2f} s, {singly.megabytes:.0f} MB (limits 5 s, 1 GB)"
    loop = loop_rate("boin", cohort_size=1)
    verdicts.report(
        f"{line}; the loop runs {loop * singly.seconds:.0f} trials in that time",
        singly.seconds <= 5 and singly.megabytes <= 1000,
    )


def further_designs(verdicts: Verdicts) -> None:
    cases: list[tuple[str, str, dict[str, Any], int]] = [
        ("BOIN with titration on DLTs alone", "boin", {"titration": {"grade2_limit": None}}, 2_000_000),
        ("BOIN with titration and grade 2 rates", "boin", {"titration": {}}, 2_000_000),
        ("BOIN12", "boin12", {}, 200_000),
        ("BF-BOIN in calendar time", "bf_boin", {}, 10_000),
    ]
    shared = {"scenarios": [{"toxicity": TOXICITY, **RATES}], "method": "monte_carlo", "dlt_window_days": WINDOW}
    for name, design, fields, goal in cases:
        rate = 2 * goal / cost(study(design, trials=2 * goal, **shared, **fields)).seconds
        loop = patient_loop_rate(design, **fields)
        verdicts.report(
            f"Monte Carlo, {name}: {rate:,.0f} a second (goal {goal:,}); the loop {loop:,.1f}", rate >= goal
        )


def sample_size_search(verdicts: Verdicts) -> None:
    scenarios = [each.model_dump() for each in standard_scenarios(len(TOXICITY), 0.3)]
    sizes = range(3, 61, 3)
    search = {"correct_selection": 0.7, "largest": sizes[-1]}
    for design in ("boin", "mtpi2", "i3plus3"):
        seconds = cost(study(design, scenarios=scenarios, sample_size_search=search), whole_command=True).seconds
        # The loop's rate is for 30 patients, and its time is about proportional to their number.
        hours = sum(sizes) / 30 * len(scenarios) * 10_000 / loop_rate(design) / 3600
        line = f"search, {design}, {len(sizes)} sizes x {len(scenarios)} scenarios, whole command: {seconds:.2f} s"
        verdicts.report(f"{line} (limit 10 s); the loop, at 10,000 trials each, {hours:.0f} h", seconds <= 10)


def scaling(verdicts: Verdicts) -> None:
    pairs = {
        "trials": [study("boin", method="monte_carlo", trials=count) for count in (1_000_000, 10_000_000)],
        "scenarios, exact": [study("boin", method="exact", random_scenarios={"count": count}) for count in (300, 3000)],
        "scenarios, Monte Carlo": [
            study("boin", method="monte_carlo", random_scenarios={"count": count}) for count in (50, 500)
        ],
    }
    for name, requests in pairs.items():
        small, large = map(cost, requests)
        ratio = large.seconds / small.seconds
        line = f"ten times the {name}: {ratio:.1f}x (limit 10x), {small.megabytes:.0f} to {large.megabytes:.0f} MB"
        verdicts.report(line, ratio <= 10 and large.megabytes <= FLAT * small.megabytes)


def latency_during_a_job(verdicts: Verdicts) -> None:
    with scratch_database("sqlite") as url, server(url) as doseward:
        client, patients = Client(doseward.port, admin_key(url)), random.Random(1)

        def milliseconds(name: str) -> float:
            trials = (post_trial(client, trial(f"{name}-{index}", "boin"), patients) for index in range(30))
            return median(client.seconds for cohorts in trials for _ in cohorts) * 1000

        idle = milliseconds("idle")
        job = client.request("POST", "/v1/simulations", study("crm", method="monte_carlo", trials=10**8))["id"]
        for _ in range(100):
            if client.request("GET", f"/v1/simulations/{job}")["progress"] > 0:
                break
            time.sleep(0.1)
        busy = milliseconds("busy")
        assert client.request("DELETE", f"/v1/simulations/{job}")["progress"] > 0
    line = f"a live decision takes {busy:.2f} ms during a job and {idle:.2f} ms idle: {busy / idle:.2f}x (limit 2x)"
    verdicts.report(line, busy <= 2 * idle)


def main() -> None:
    verdicts = Verdicts()
    for part in (speed, further_designs, sample_size_search, scaling, latency_during_a_job):
        part(verdicts)
    verdicts.exit()


if __name__ == "__main__":
    main()
