import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.common import AsJson, fail, load_settings, open_database, operator, print_table, read_file

if TYPE_CHECKING:
    from app.simulation.results import Results, ScenarioResult
    from app.simulation.study import Study

_METRIC_HEADINGS = ("Correct", "Above MTD", "Patients at", "Patients above", "DLT", "None")


def simulate(
    file: Annotated[Path, typer.Argument(help="A simulation request, as JSON.")],
    as_json: AsJson = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV, a row for each design and scenario.")] = False,
    reach: Annotated[
        float | None, typer.Option(help="Find the smallest sample size with this probability of correct selection.")
    ] = None,
    up_to: Annotated[int | None, typer.Option(help="The largest sample size that the search tries.")] = None,
    search_as_csv: Annotated[
        bool, typer.Option("--search-csv", help="Print the search as CSV, a row for each design and size.")
    ] = False,
) -> None:
    """Run a simulation here and now. Only a request with trial_id needs the database."""
    from app.services.simulations.results_csv import results_csv, search_csv

    study = _study(file, {"correct_selection": reach, "largest": up_to})
    if search_as_csv and study.request.sample_size_search is None:
        fail("--search-csv needs a search: give --reach, or sample_size_search in the request.")
    results = _run(study)
    for warning in results.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    if as_json:
        print(results.model_dump_json())
    elif search_as_csv:
        sys.stdout.buffer.write(search_csv(results.sample_size_search or ()).encode())
    elif as_csv:
        sys.stdout.buffer.write(results_csv([result.model_dump() for result in results.results]).encode())
    else:
        _print_scenarios(results)
        _print_summary(results)
        _print_search(results)


def _study(file: Path, search: dict[str, float | None]) -> "Study":
    from app.core.faults import faults_under, parse
    from app.services.json_input import read_json
    from app.simulation.request import SampleSizeSearch, SimulationRequest
    from app.simulation.study import plan_study

    request = parse(SimulationRequest, read_json(read_file(file)))
    if given := {name: value for name, value in search.items() if value is not None}:
        in_file = dict(request.sample_size_search or {})
        with faults_under("sample_size_search"):
            request = request.model_copy(update={"sample_size_search": parse(SampleSizeSearch, in_file | given)})
    if request.trial_id is None:
        return plan_study(request)
    from app.services.simulations.jobs import study_for

    with open_database() as database:
        return study_for(database, operator(), request)


def _run(study: "Study") -> "Results":
    from rich.console import Console
    from rich.progress import Progress

    from app.core.design import DesignError
    from app.simulation.cluster import ClusterUnavailable, executor
    from app.simulation.runner import run_study
    from app.simulation.tasks import SimulationFailed

    console = Console(stderr=True)
    try:
        with (
            Progress(console=console, transient=True, disable=not console.is_terminal) as progress,
            executor(load_settings().dask_scheduler) as execute,
        ):
            bar = progress.add_task("Simulating", total=1)
            return run_study(study, execute, lambda share: progress.update(bar, completed=share))
    except (SimulationFailed, ClusterUnavailable, DesignError) as error:
        fail(str(error))


def _print_scenarios(results: "Results") -> None:
    """The named ones, dose by dose. Random ones are too many to read."""
    from app.reports.simulation_tables import named_scenarios

    for rows in named_scenarios(results):
        doses = [f"{p:g}{'*' * (level in rows[0].true_mtd)}" for level, p in enumerate(rows[0].toxicity, start=1)]
        print(f"{rows[0].scenario}: selection (and mean patients) by true toxicity; * marks the true MTD")
        has_obd = any(row.obd_selection for row in rows)
        lines = [line for row in rows for line in _lines(row, has_obd=has_obd)]
        if rows[0].response and any(row.responses for row in rows):
            lines.insert(0, ("True response", *(f"{rate:g}" for rate in rows[0].response), ""))
        print_table(("Design", *doses, "None"), lines)
        print("+ marks the true OBD\n" * any(row.true_obd is not None for row in rows))


def _lines(row: "ScenarioResult", *, has_obd: bool) -> Iterator[tuple[str, ...]]:
    patients = [*(f" ({mean:.1f})" for mean in row.patients), ""]
    if row.obd_selection:
        levels, correct = [*range(1, len(patients)), 0], () if row.true_obd is None else row.true_obd or (0,)
        cells = zip([*row.obd_selection, row.no_obd], levels, patients, strict=True)
        yield (f"{row.design}: OBD", *(f"{share:.1%}{'+' * (level in correct)}{n}" for share, level, n in cells))
        patients = [""] * len(patients)
    shares = zip([*row.selection, row.no_selection], patients, strict=True)
    yield (row.design + ": MTD" * has_obd, *(f"{share:.1%}{n}" for share, n in shares))
    if row.responses:
        yield (f"{row.design}: responses", *(f"{mean:.1f}" for mean in row.responses), "")


def _print_summary(results: "Results") -> None:
    from app.core.wording import counted
    from app.reports.simulation_tables import OBD_METRICS, columns_in_use, metric_errors, scenario_count, spreads

    count = scenario_count(results)
    print(f"Mean{' (SD)' * (count > 1)} over {counted(count, 'scenario')}; seed {results.seed}")
    first, last = columns_in_use(results, OBD_METRICS), columns_in_use(results, {"backfill_size": "Backfill"})
    rows = []
    for row in results.summary:
        shares = [*spreads(row, first), *(spread for _, spread in row.metrics)]
        cells = (f"{each.mean:.3f}" + f" ({each.sd:.2f})" * (count > 1) if each else "" for each in shares)
        sizes = (f"{each.mean:.1f}" if each else "" for each in (row.sample_size, *spreads(row, last)))
        days = (f"{spread.mean:.0f}" for spread in (row.duration_days, row.waiting_duration_days) if spread)
        rows.append((row.design, row.method, *cells, *sizes, *days))
    metrics = ("Correct MTD", *_METRIC_HEADINGS[1:-1], "No MTD") if first else _METRIC_HEADINGS
    timed = ("Days", "If waiting") if results.request.timing else ()
    print_table(("Design", "Method", *first.values(), *metrics, "Sample", *last.values(), *timed), rows)
    if errors := metric_errors(results):
        trials = f"{results.request.trials:,} trials a scenario"
        print(f"Monte Carlo ran {trials}; the largest standard error of a metric is {max(errors):.4f}.")


def _print_search(results: "Results") -> None:
    from app.reports.search_results import curve_table, findings, headline, question

    if (search := results.request.sample_size_search) is None:
        return
    print(f"\n{question(results)}")
    for found in results.sample_size_search or ():
        print(f"\n{found.design}: {headline(found)}.", *findings(found, search))
        table = curve_table(found)
        print_table(
            table.header, [[cell.text + f" ({cell.note})" * bool(cell.note) for cell in row] for row in table.rows]
        )
