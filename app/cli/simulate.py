import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.common import AsJson, fail, load_settings, open_database, operator, print_table, read_file

if TYPE_CHECKING:
    from app.simulation.results import Results
    from app.simulation.study import Study

_METRIC_HEADINGS = ("Correct", "Above MTD", "Patients at", "Patients above", "DLT", "None")


def simulate(
    file: Annotated[Path, typer.Argument(help="A simulation request, as JSON.")],
    as_json: AsJson = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV, a row for each design and scenario.")] = False,
) -> None:
    """Run a simulation here and now. Only a request with trial_id needs the database."""
    from app.services.simulations.results_csv import results_csv

    results = _run(_study(file))
    for warning in results.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    if as_json:
        print(results.model_dump_json())
    elif as_csv:
        sys.stdout.buffer.write(results_csv([result.model_dump() for result in results.results]).encode())
    else:
        _print_scenarios(results)
        _print_summary(results)


def _study(file: Path) -> "Study":
    from app.core.faults import parse
    from app.services.json_input import read_json
    from app.simulation.request import SimulationRequest
    from app.simulation.study import plan_study

    request = parse(SimulationRequest, read_json(read_file(file)))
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
        print_table(
            ("Design", *doses, "None"),
            (
                (
                    row.design,
                    *(f"{s:.1%} ({n:.1f})" for s, n in zip(row.selection, row.patients, strict=True)),
                    f"{row.no_selection:.1%}",
                )
                for row in rows
            ),
        )
        print()


def _print_summary(results: "Results") -> None:
    from app.core.wording import counted
    from app.reports.simulation_tables import metric_errors, scenario_count

    count = scenario_count(results)
    print(f"Mean{' (SD)' * (count > 1)} over {counted(count, 'scenario')}; seed {results.seed}")
    rows = []
    for row in results.summary:
        cells = (f"{spread.mean:.3f}" + f" ({spread.sd:.2f})" * (count > 1) for _, spread in row.metrics)
        days = (f"{spread.mean:.0f}" for spread in (row.duration_days, row.waiting_duration_days) if spread)
        rows.append((row.design, row.method, *cells, f"{row.sample_size.mean:.1f}", *days))
    timed = ("Days", "If waiting") if results.request.timing else ()
    print_table(("Design", "Method", *_METRIC_HEADINGS, "Sample", *timed), rows)
    if errors := metric_errors(results):
        trials = f"{results.request.trials:,} trials a scenario"
        print(f"Monte Carlo ran {trials}; the largest standard error of a metric is {max(errors):.4f}.")
