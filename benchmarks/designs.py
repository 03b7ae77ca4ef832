"""A BLRM decision beside a CRM one, and 1,000 simulated trials of each further design beside the plain loop."""

import time
from statistics import median

from app.core.conformance import example_protocol
from app.core.decision import recommend
from app.core.protocol import make_protocol
from app.core.registry import registry
from benchmarks.harness import Verdicts
from benchmarks.studies import cost, loop_rate, study

OUTCOMES = "1NNN 2NNN 3NNN 4NTN 4NNN 5TNT 4NTN 4NNN 5NTN"
LADDERS = {6: (10, 20, 40, 60, 90, 120), 15: (1, 2.5, 5, 10, 15, 20, 25, 30, 40, 50, 75, 100, 150, 200, 250)}


def decision_milliseconds(name: str, amounts: tuple[float, ...]) -> float:
    """After nine cohorts, with nothing remembered from earlier decisions."""
    doses, times = [{"amount": amount, "unit": "mg"} for amount in amounts], []
    design = {"name": name} | ({"reference_dose": doses[-1]} if name == "blrm" else {})
    for size in range(30, 45):
        protocol = make_protocol(doses=doses, target=0.3, design=design, max_sample_size=size)
        start = time.perf_counter()
        recommend(protocol, OUTCOMES)
        times.append(time.perf_counter() - start)
    return median(times) * 1000


def main() -> None:
    verdicts = Verdicts()
    for count, amounts in LADDERS.items():
        blrm, crm = (decision_milliseconds(name, amounts) for name in ("blrm", "crm"))
        verdicts.report(f"a BLRM decision on {count} doses: {blrm:.0f} ms (limit 50 ms); CRM {crm:.1f} ms", blrm <= 50)
    for name in ("3plus3", "tpi", "blrm", "ewoc", "tite_crm", "tite_boin", "table"):
        design = example_protocol(registry().find(name), 6, max_sample_size=30).design.model_dump()
        seconds = cost(study(design, method="monte_carlo", trials=1000, dlt_window_days=28), repeats=1).seconds
        line = f"{name}: 1,000 trials, {seconds:.2f} s (limit 10 s); the loop needs {1000 / loop_rate(design):.0f} s"
        verdicts.report(line, seconds <= 10)
    verdicts.exit()


if __name__ == "__main__":
    main()
