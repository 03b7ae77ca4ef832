"""Refuses a study that would hold a shared worker for too long, and works out what would fit."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence

from app.core.cost import in_words
from app.core.faults import Fault, InvalidInput, Path
from app.core.wording import counted
from app.simulation.cost import Run, estimated_seconds
from app.simulation.search_plan import sizes_to_try
from app.simulation.study import Study

# Fewer trials than this tell too little to be worth suggesting.
_ROUND_TRIALS = [digits * 10**power for power in range(1, 7) for digits in range(10, 100)]


def refuse_if_too_costly(study: Study, hours: float) -> None:
    """Raises InvalidInput."""
    runs, scenarios, limit = Run.all_of(study), len(study.scenario_names), hours * 3600
    by_design = {arm.label: 0.0 for arm in study.arms}
    for run in runs:
        by_design[run.label] += run.seconds(scenarios, study.request.trials)
    if (total := sum(by_design.values())) <= limit:
        return
    costliest, own = max(by_design.items(), key=lambda pair: pair[1])
    share = f", {own / total:.0%} of it for {costliest}" if len(by_design) > 1 else f" for {costliest}"
    remedies = list(_remedies(study, runs, limit))
    if total - own <= limit and len(study.arms) > 1:
        remedies.append((("designs",), f"leave out {costliest}"))
    path, _ = remedies[0] if remedies else (("trials",), "")
    advice = (
        f"To fit, {', or '.join(words for _, words in remedies)}."
        if remedies
        else "No one change is enough: reduce several of the trials, scenarios, designs and sample sizes."
    )
    detail = (
        f"Too much work: about {in_words(total)} of computing{share}; this server's limit is {in_words(limit)}. "
        f"{advice} The command `doseward simulate` has no such limit."
    )
    raise InvalidInput(Fault(path, detail))


def _most(choices: Sequence[int], fits: Callable[[int], bool]) -> int | None:
    first_too_large = bisect_left(choices, True, key=lambda choice: not fits(choice))
    return choices[first_too_large - 1] if first_too_large else None


def _remedies(study: Study, runs: list[Run], limit: float) -> Iterator[tuple[Path, str]]:
    """Each is enough on its own."""
    request, scenarios = study.request, len(study.scenario_names)

    def fits(scenarios: int, trials: int) -> bool:
        return sum(run.seconds(scenarios, trials) for run in runs) <= limit

    if trials := _most([each for each in _ROUND_TRIALS if each < request.trials], lambda each: fits(scenarios, each)):
        yield ("trials",), f"ask for at most {trials:,} trials"
    if count := _most(range(1, scenarios), lambda each: fits(each, request.trials)):
        field = "random_scenarios" if request.random_scenarios else "scenarios"
        yield (field,), f"give at most {counted(count, 'scenario')}"
    if (search := request.sample_size_search) is None:
        return

    def fits_up_to(largest: int) -> bool:
        shorter = request.model_copy(update={"sample_size_search": search.model_copy(update={"largest": largest})})
        return estimated_seconds(study.model_copy(update={"request": shorter})) <= limit

    # Every design must be left a size to try.
    least = max(sizes_to_try(search, arm.protocol)[0] for arm in study.arms)
    if largest := _most(range(least, search.largest), fits_up_to):
        yield ("sample_size_search", "largest"), f"search up to at most {counted(largest, 'patient')}"
