"""How often a simulated design selects the OBD, for the appendix."""

from collections.abc import Sequence

from app.core.doses import Dose
from app.reports.charts import grouped_bars
from app.reports.tables import Cell, Table
from app.reports.trial_tables import NOTHING
from app.simulation.results import ScenarioResult


def _share(value: float | None) -> str:
    return NOTHING if value is None else f"{value:.1%}"


def obd_summary(rows: Sequence[ScenarioResult]) -> Table:
    """Of one design, with a row for each scenario."""
    body = (
        (
            f"{number}. {row.scenario}",
            *map(_share, (row.correct_obd, row.no_obd, row.metrics.correct_selection)),
            f"{row.sample_size:.1f}",
            NOTHING if row.responses is None else f"{sum(row.responses):.1f}",
        )
        for number, row in enumerate(rows, start=1)
    )
    header = ("Scenario", "Correct OBD", "No OBD", "Correct MTD", "Patients", "Responses")
    return Table.of(
        "How often the OBD is found", header, body, "Where no dose is a true OBD, it is correct to select none."
    )


def obd_chart(rows: Sequence[ScenarioResult]) -> str:
    series = {
        "Correct OBD": [row.correct_obd or 0 for row in rows],
        "Correct MTD": [row.metrics.correct_selection for row in rows],
    }
    return grouped_bars([f"Scenario {number}" for number in range(1, len(rows) + 1)], series, "Share of trials")


def obd_scenario_table(row: ScenarioResult, doses: Sequence[Dose]) -> Table:
    def selections(shares: Sequence[float], none: float | None, truth: Sequence[int] | None) -> list[Cell]:
        correct = [truth is not None and level in truth for level in range(1, len(doses) + 1)] + [truth == ()]
        return [Cell(_share(share), marked=mark) for share, mark in zip([*shares, none], correct, strict=True)]

    assert row.obd_selection is not None
    assert row.response is not None
    body = (
        ("True DLT rate", *(f"{rate:.0%}" for rate in row.toxicity), ""),
        ("True response rate", *(f"{rate:.0%}" for rate in row.response), ""),
        ("Selected as the OBD", *selections(row.obd_selection, row.no_obd, row.true_obd)),
        ("Selected as the MTD", *selections(row.selection, row.no_selection, row.true_mtd)),
        ("Patients", *(f"{count:.1f}" for count in row.patients), ""),
    )
    return Table.of(row.scenario, ("Dose", *map(str, doses), "None"), body, "A correct selection is outlined.")
