"""Finds the smallest sample size that reaches a wanted probability of correct selection.

The probability need not rise with the size, so every size is run: bisection could miss the answer.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from math import hypot
from statistics import fmean

from app.simulation.request import SampleSizeSearch
from app.simulation.results import Results, SearchResult, SizePoint
from app.simulation.search_plan import resized, sizes_to_try
from app.simulation.study import Study

NOISE_ERRORS = 2
# An exact probability of 1 is a sum that may fall a hair short of it.
_ROUNDING = 1e-12


def run_count(study: Study) -> int:
    """How many pairs of a design and a size are searched."""
    search = study.request.sample_size_search
    return sum(len(sizes_to_try(search, arm.protocol)) for arm in study.arms) if search else 0


def search_sizes(study: Study, search: SampleSizeSearch, run: Callable[[Study], Results]) -> Iterator[SearchResult]:
    protocols = [arm.protocol for arm in study.arms]
    for index, arm in enumerate(study.arms):
        points, request, of_the_obd = [], study.request, False
        for size in sizes_to_try(search, arm.protocol):
            at_size = arm.model_copy(update={"protocol": resized(study.request, protocols, index, size)})
            results = run(study.model_copy(update={"arms": (at_size,), "request": request, "line": study.longest}))
            of_the_obd = results.summary[0].correct_obd is not None
            points.append(_point(size, results, search, of_the_obd=of_the_obd))
            if points[-1].method == "monte_carlo":
                # What outgrew the exact engine will do so again with more patients.
                request = request.model_copy(update={"method": "monte_carlo"})
        yield conclusion(arm.label, points, search.correct_selection, of_the_obd=of_the_obd)


def _point(size: int, results: Results, search: SampleSizeSearch, *, of_the_obd: bool) -> SizePoint:
    rows, summary = results.results, results.summary[0]
    shares = [(row.correct_obd or 0.0) if of_the_obd else row.metrics.correct_selection for row in rows]
    sampled = (row.standard_errors for row in rows if row.standard_errors)
    errors = [(each.correct_obd or 0.0) if of_the_obd else each.metrics.correct_selection for each in sampled]
    worst, is_mean = shares.index(min(shares)), search.over == "mean"
    # Each scenario has patients of its own, so their errors are independent.
    error = None if not errors else hypot(*errors) / len(errors) if is_mean else errors[worst]
    return SizePoint(
        max_sample_size=size,
        probability=fmean(shares) if is_mean else shares[worst],
        standard_error=error,
        method=summary.method,
        worst_scenario=rows[worst].scenario,
        worst_probability=shares[worst],
        selection_above_mtd=summary.metrics.selection_above_mtd.mean,
        mean_patients=summary.sample_size.mean,
    )


def conclusion(design: str, points: Sequence[SizePoint], wanted: float, *, of_the_obd: bool = False) -> SearchResult:
    def reaches(point: SizePoint, errors: float = 0) -> bool:
        return point.probability + errors * (point.standard_error or 0) >= wanted - _ROUNDING

    def first(found: Iterable[SizePoint]) -> int | None:
        return next((point.max_sample_size for point in found), None)

    last_short = max((index for index, point in enumerate(points) if not reaches(point)), default=-1)
    return SearchResult(
        design=design,
        selecting="obd" if of_the_obd else "mtd",
        sample_size=first(filter(reaches, points)),
        holds_from=first(points[last_short + 1 :]),
        possibly_from=first(point for point in points if reaches(point, NOISE_ERRORS)),
        clearly_from=first(point for point in points if reaches(point, -NOISE_ERRORS)),
        curve=tuple(points),
    )
