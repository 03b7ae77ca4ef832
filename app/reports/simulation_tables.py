"""A simulation's results, as tables."""

from collections.abc import Iterable, Iterator, Sequence

from app.core.doses import Dose
from app.reports.tables import Cell, Table
from app.reports.words import design_title
from app.simulation.results import DesignSummary, Results, ScenarioResult, Spread

METRICS = {
    "correct_selection": "Correct selection",
    "selection_above_mtd": "Selection above the MTD",
    "patients_at_mtd": "Patients at the MTD",
    "patients_above_mtd": "Patients above the MTD",
    "dlt_rate": "Patients with a DLT",
    "no_selection": "No selection",
}
OBD_METRICS = {"correct_obd": "Correct OBD", "no_obd": "No OBD"}
_SIZES = {"sample_size": "Patients", "backfill_size": "Of them backfilled"}


def scenario_count(results: Results) -> int:
    return len(results.results) // len(results.designs)


def named_scenarios(results: Results) -> list[Sequence[ScenarioResult]]:
    """For each, every design's result."""
    return [results.results[index :: scenario_count(results)] for index in range(len(results.request.scenarios))]


def metric_errors(results: Results) -> list[float]:
    """Every metric's standard error. Empty if all the results are exact."""
    errors = [row.standard_errors for row in results.results if row.standard_errors]
    of_the_obd = [error for each in errors for error in (each.correct_obd, each.no_obd) if error is not None]
    return [error for each in errors for _, error in each.metrics] + of_the_obd


def columns_in_use(results: Results, headings: dict[str, str]) -> dict[str, str]:
    """Those of these summary fields that some design has."""
    return {name: words for name, words in headings.items() if any(getattr(row, name) for row in results.summary)}


def spreads(row: DesignSummary, names: Iterable[str]) -> list[Spread | None]:
    return [getattr(row, name) for name in names]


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
    first, last = columns_in_use(results, OBD_METRICS), columns_in_use(results, _SIZES)

    def share(spread: Spread | None) -> Cell:
        return Cell(f"{spread.mean:.1%}", note=f"SD {spread.sd:.1%}" * (count > 1)) if spread else Cell("")

    for row in results.summary:
        shares = map(share, [*spreads(row, first), *(spread for _, spread in row.metrics)])
        sizes = (f"{spread.mean:.1f}" if spread else "" for spread in spreads(row, last))
        days = [f"{row.duration_days.mean:.0f}"] if row.duration_days else []
        design = Cell(design_title(row.design), note="Exact" if row.method == "exact" else "Monte Carlo")
        rows.append((design, *shares, *sizes, *days))
    metrics = METRICS | ({"correct_selection": "Correct MTD", "no_selection": "No MTD"} if first else {})
    header = ("Design", *first.values(), *metrics.values(), *last.values(), *["Days"] * bool(results.request.timing))
    return Table.of(f"Means over {count:,} scenarios" if count > 1 else "Summary", header, rows)


def scenario_table(
    rows: Sequence[ScenarioResult], doses: Sequence[Dose], grade2: Sequence[float] | None = None
) -> Table:
    """A design that selects an OBD has that row first, and marks its own true OBD there."""
    first, has_obd = rows[0], any(row.obd_selection for row in rows)
    is_mtd = [level in first.true_mtd for level in range(1, len(doses) + 1)]
    toxicity = (
        Cell(f"{rate:.0%}", marked=mark and not has_obd, note="True MTD" * mark)
        for rate, mark in zip(first.toxicity, is_mtd, strict=True)
    )
    has_none = not first.true_mtd
    none = Cell("", marked=has_none and not has_obd, note=("No true MTD" if has_obd else "Correct") * has_none)
    body: list[Sequence[object]] = [("True DLT rate", *toxicity, none)]
    if first.response and any(row.responses for row in rows):
        body.append(("True response rate", *(f"{rate:.0%}" for rate in first.response), ""))
    if grade2:
        body.append(("True grade 2 rate, if no DLT", *(f"{rate:.0%}" for rate in grade2), ""))
    for row in rows:
        title, patients = design_title(row.design), [f"{mean:.1f} patients" for mean in row.patients]
        if row.obd_selection:
            body.append((f"{title}: OBD", *_obd_cells(row, patients)))
            patients = [""] * len(patients)
        backfill = "" if row.backfill_size is None else f"{row.backfill_size:.1f} backfilled"
        shares = (Cell(f"{share:.1%}", note=note) for share, note in zip(row.selection, patients, strict=True))
        body.append((Cell(title + ": MTD" * has_obd, note=backfill), *shares, f"{row.no_selection:.1%}"))
        if row.responses:
            body.append((f"{title}: mean responses", *(f"{mean:.1f}" for mean in row.responses), ""))
    return Table.of(f"{first.scenario}: how often each dose is selected", ("Design", *map(str, doses), "None"), body)


def _obd_cells(row: ScenarioResult, patients: Sequence[str]) -> Iterator[Cell]:
    for level, (share, note) in enumerate(zip(row.obd_selection or (), patients, strict=True), start=1):
        is_true = level in (row.true_obd or ())
        yield Cell(f"{share:.1%}", marked=is_true, note="True OBD; " * is_true + note)
    yield Cell(f"{row.no_obd:.1%}", marked=row.true_obd == (), note="Correct" * (row.true_obd == ()))


def override_table(results: Results) -> Table:
    rules = list(results.summary[0].overrides)
    rows = (
        (design_title(row.design), *(f"{row.overrides[rule].mean:.2f}" for rule in rules)) for row in results.summary
    )
    header = ("Design", *(rule.replace("_", " ").capitalize() for rule in rules))
    return Table.of("Decisions in a trial in which each safety rule overrode the design", header, rows)
