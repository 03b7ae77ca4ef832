"""What a simulation was asked to do, restated with every default resolved."""

from collections.abc import Iterator, Sequence
from typing import Any

from app.core.doses import Dose
from app.core.protocol import Protocol
from app.core.safety.catalogue import OPTIONS
from app.core.titration import Titration
from app.core.wording import counted, number, percent
from app.reports.tables import Table
from app.reports.words import design_title
from app.simulation.arms import Arm
from app.simulation.request import SimulationRequest
from app.simulation.study import Study

_MOST_ITEMS = 300
_ARRIVALS = {"poisson": "at random (Poisson)", "regular": "at regular gaps", "uniform": "at uniformly random gaps"}


def _words(value: Any) -> str:
    if isinstance(value, dict):
        if value.keys() == Dose.model_fields.keys():
            return str(Dose(**value))
        return ", ".join(f"{name} {_words(item)}" for name, item in value.items() if item is not None)
    if isinstance(value, list):
        more = f"; the JSON download has the other {len(value) - _MOST_ITEMS:,}" * (len(value) > _MOST_ITEMS)
        separator = "; " if value and isinstance(value[0], list | dict) else ", "
        return separator.join(map(_words, value[:_MOST_ITEMS])) + more
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "none" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def _titration(titration: Titration | None, protocol: Protocol) -> str:
    if titration is None:
        return "no"
    grades = f" or grade 2 in {counted(titration.grade2_limit, 'patient')}" if titration.grade2_limit else ""
    return f"up to {protocol.dose(titration.highest_level or len(protocol.doses))}, until a DLT{grades}"


def _settings(protocol: Protocol) -> dict[str, str]:
    safety = protocol.safety.model_dump(mode="json")
    return {
        "Design": design_title(protocol.design.name),
        "Doses": ", ".join(map(str, protocol.doses)),
        "Target DLT rate": number(protocol.target),
        "Start dose": str(protocol.dose(protocol.start_dose)),
        "Cohort size": str(protocol.cohort_size),
        "Maximum sample size": str(protocol.max_sample_size),
        "DLT window, in days": _words(protocol.dlt_window_days),
        "Accelerated titration": _titration(protocol.titration, protocol),
        **{
            option.label: "off" if safety[option.name] is None else _words(safety[option.name]).replace("_", " ")
            for option in OPTIONS
        },
    }


def _rows(arms: Sequence[Arm]) -> Iterator[tuple[str, list[str], bool]]:
    """Each setting's name, its value for each design, and whether it differs among those that have it."""
    settings = [_settings(arm.protocol) for arm in arms]
    for name in settings[0]:
        values = [each[name] for each in settings]
        yield name, values, len(set(values)) > 1
    designs = [arm.protocol.design for arm in arms]
    for design, name in dict.fromkeys((each.name, name) for each in designs for name in each.parameters):
        own = [each.parameters.get(name) for each in designs if each.name == design]
        values = [_words(each.parameters.get(name)) if each.name == design else "" for each in designs]
        yield f"{design_title(design)}: {name}", values, any(value != own[0] for value in own)


def differences(arms: Sequence[Arm]) -> Table | None:
    rows = [(name, *values) for name, values, differs in _rows(arms) if differs]
    header = ("Setting", *(design_title(arm.label) for arm in arms))
    return Table.of("What differs between the designs", header, rows) if rows else None


def shared_settings(arms: Sequence[Arm]) -> Table:
    rows = ((name, max(values)) for name, values, differs in _rows(arms) if not differs)
    caption = "The protocol" if len(arms) == 1 else "The rest of each protocol"
    return Table.of(caption, ("Setting", "Value"), rows, wraps=True)


def study_settings(study: Study) -> Table:
    return Table.of("The simulation", ("Setting", "Value"), _study_rows(study), wraps=True)


def _true_mtd(request: SimulationRequest, target: float) -> str:
    if request.mtd_definition == "closest":
        return "the dose closest to the target"
    low, high = percent(max(target - request.epsilon1, 0)), percent(min(target + request.epsilon2, 1))
    return f"any dose with a DLT rate from {low} to {high}; failing that, the highest below the target"


def _study_rows(study: Study) -> Iterator[tuple[str, str]]:
    request = study.request
    if request.trial_id:
        start = "going on from its data" if request.from_current_data else "from its start"
        yield "Trial", f"{request.trial_id} at revision {study.trial_revision}, {start}"
    yield "Named scenarios", f"{len(request.scenarios):,}"
    if drawn := request.random_scenarios:
        within = f", each with a dose within {number(drawn.mtd_within)} of the target" if drawn.mtd_within else ""
        yield "Random scenarios", f"{drawn.count:,}{within}"
    yield "True MTD", _true_mtd(request, study.arms[0].protocol.target)
    if timing := request.timing:
        yield "Arrivals", f"{_ARRIVALS[timing.arrivals]}, every {_words(timing.days_between_patients)} days on average"
        yield "DLTs in the window's second half", percent(timing.late_dlt_share)
    yield "Engine", {"auto": "exact if possible", "exact": "exact", "monte_carlo": "Monte Carlo"}[request.method]
    yield "Monte Carlo trials", f"{request.trials:,} for each design and scenario"
    yield "Seed", str(study.seed)
    if search := request.sample_size_search:
        step = search.step or "a cohort"
        yield "Sample-size search", f"from {search.smallest or step} to {search.largest}, in steps of {step}"
        yield "Wanted correct selection", f"{percent(search.correct_selection)}, as the scenarios' {search.over}"
