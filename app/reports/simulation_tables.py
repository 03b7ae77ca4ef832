"""A simulation's results, as tables."""

from collections.abc import Sequence

from app.core.doses import Dose
from app.reports.tables import Cell, Table
from app.reports.words import design_title
from app.simulation.results import Results, ScenarioResult

METRICS = {
    "correct_selection": "Correct selection",
    "selection_above_mtd": "Selection above the MTD",
    "patients_at_mtd": "Patients at the MTD",
    "patients_above_mtd": "Patients above the MTD",
    "dlt_rate": "Patients with a DLT",
    "no_selection": "No selection",
}


def scenario_count(results: Results) -> int:
    return len(results.results) // len(results.designs)


def named_scenarios(results: Results) -> list[Sequence[ScenarioResult]]:
    """For each, every design's result."""
    return [results.results[index :: scenario_count(results)] for index in range(len(results.request.scenarios))]


def metric_errors(results: Results) -> list[float]:
    """Every metric's standard error. Empty if all the results are exact."""
    return [error for row in results.results if row.standard_errors for _, error in row.standard_errors.metrics]


def method_in_words(results: Results) -> str:
    errors = metric_errors(results)
    if not errors:
        return "These figures are exact: every possible course of the trial was weighed, so there is no sampling error."
    timing = results.request.timing
    accrual = f" A patient arrives every {timing.days_between_patients:.3g} days on average." if timing else ""
    return (
        f"Monte Carlo figures come from {results.request.trials:,} trials for each scenario, with seed {results.seed}. "
        f"Their standard errors are at most {100 * max(errors):.1f} percentage points.{accrual}"
    )


def summary_table(results: Results) -> Table:
    count, rows = scenario_count(results), []
    for row in results.summary:
        cells = (Cell(f"{spread.mean:.1%}", note=f"SD {spread.sd:.1%}" * (count > 1)) for _, spread in row.metrics)
        days = [f"{row.duration_days.mean:.0f}"] if row.duration_days else []
        design = Cell(design_title(row.design), note="Exact" if row.method == "exact" else "Monte Carlo")
        rows.append((design, *cells, f"{row.sample_size.mean:.1f}", *days))
    header = ("Design", *METRICS.values(), "Patients", *(["Days"] if results.request.timing else []))
    return Table.of(f"Means over {count:,} scenarios" if count > 1 else "Summary", header, rows)


def scenario_table(rows: Sequence[ScenarioResult], doses: Sequence[Dose]) -> Table:
    first = rows[0]
    is_mtd = [level in first.true_mtd for level in range(1, len(doses) + 1)]
    truth = (
        Cell(f"{rate:.0%}", marked=mark, note="True MTD" * mark)
        for rate, mark in zip(first.toxicity, is_mtd, strict=True)
    )
    body = (
        (
            design_title(row.design),
            *(
                Cell(f"{share:.1%}", note=f"{n:.1f} patients")
                for share, n in zip(row.selection, row.patients, strict=True)
            ),
            f"{row.no_selection:.1%}",
        )
        for row in rows
    )
    none = Cell("", marked=not first.true_mtd, note="Correct" * (not first.true_mtd))
    return Table.of(
        f"{first.scenario}: how often each dose is selected",
        ("Design", *map(str, doses), "None"),
        (("True DLT rate", *truth, none), *body),
    )


def override_table(results: Results) -> Table:
    rules = list(results.summary[0].overrides)
    rows = (
        (design_title(row.design), *(f"{row.overrides[rule].mean:.2f}" for rule in rules)) for row in results.summary
    )
    header = ("Design", *(rule.replace("_", " ").capitalize() for rule in rules))
    return Table.of("Decisions in a trial in which each safety rule overrode the design", header, rows)
