"""A sample-size search, in words and tables."""

from collections.abc import Iterator
from itertools import pairwise

from app.core.wording import counted, percent
from app.reports.tables import Cell, Table
from app.reports.words import design_title
from app.simulation.request import SampleSizeSearch
from app.simulation.results import Results, SearchResult


def question(results: Results) -> str:
    search, count = results.request.sample_size_search, len(results.results) // len(results.designs)
    assert search is not None
    over = {
        "mean": f"as the mean over the {count:,} scenarios, each with the same weight",
        "worst": f"in the worst of the {count:,} scenarios",
    }[search.over]
    return (
        f"Wanted: correct selection in at least {percent(search.correct_selection)} of trials, "
        f"{over if count > 1 else 'in the one scenario'}. Where no dose is right, it is correct to select none. "
        "A size is the protocol's maximum; a trial that ends early treats fewer."
    )


def headline(found: SearchResult) -> str:
    if found.sample_size is None:
        return f"no size up to {found.curve[-1].max_sample_size} reaches it"
    return counted(found.sample_size, "patient")


def findings(found: SearchResult, search: SampleSizeSearch) -> Iterator[str]:
    """The figure behind the headline, and then every reason to doubt it."""
    points, what = {point.max_sample_size: point for point in found.curve}, found.selecting.upper()
    point = points[found.sample_size] if found.sample_size else max(found.curve, key=lambda each: each.probability)
    size, error = point.max_sample_size, point.standard_error
    share = percent(point.probability, beside=search.correct_selection)
    precision = "exact" if error is None else f"Monte Carlo standard error {100 * error:.2f} points"
    lead = "It" if found.sample_size else f"At best, with {counted(size, 'patient')}, it"
    yield f"{lead} selects the {what} correctly in {share} of trials ({precision})."
    if point.worst_probability < point.probability:
        yield f"In the worst scenario, {point.worst_scenario}, that is {percent(point.worst_probability)}."
    if found.sample_size == found.curve[0].max_sample_size:
        yield "No smaller size was tried."
    if found.holds_from != found.sample_size:
        stays = f"It stays there only from {found.holds_from}" if found.holds_from else "The largest size tried misses"
        yield f"The curve falls below the goal again at a larger size. {stays}."
    elif any(later.probability < earlier.probability - 0.0005 for earlier, later in pairwise(found.curve)):
        yield "The curve does not rise at every step."
    if found.possibly_from != found.clearly_from:
        if found.clearly_from:
            doubt = f"the answer could be any size from {found.possibly_from} to {found.clearly_from}"
        else:
            doubt = f"{found.possibly_from} patients may reach the goal, but no size tried clearly does"
        yield f"Within two standard errors, {doubt}. More Monte Carlo trials would narrow this."


def curve_table(found: SearchResult) -> Table:
    rows = (
        (
            point.max_sample_size,
            Cell(
                f"{point.probability:.1%}",
                marked=point.max_sample_size == found.sample_size,
                note="Exact" if point.standard_error is None else f"SE {point.standard_error:.2%}",
            ),
            Cell(f"{point.worst_probability:.1%}", note=point.worst_scenario),
            f"{point.selection_above_mtd:.1%}",
            f"{point.mean_patients:.1f}",
        )
        for point in found.curve
    )
    header = ("Size", f"Correct {found.selecting.upper()}", "Worst scenario", "Selection above the MTD", "Patients")
    return Table.of(f"{design_title(found.design)}: every size tried", header, rows)
