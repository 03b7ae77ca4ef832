"""A checked request with everything resolved: all that a worker needs, and all that is needed to repeat it."""

import re
import secrets
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from app.core.arrays import Floats
from app.core.doses import numbered_doses
from app.core.faults import Fault, InvalidInput, invalid, refuse
from app.core.fields import Model, if_given
from app.core.protocol import Protocol, make_protocol
from app.core.rules import rules_for
from app.core.safety.catalogue import OPTIONS
from app.core.wording import listed
from app.simulation.arms import Arm, Past
from app.simulation.rates import NO_RATES, FurtherRates
from app.simulation.request import SimulatedDesign, SimulationRequest, Timing
from app.simulation.scenarios import random_scenarios
from app.simulation.search_plan import search_faults, sizes_to_try
from app.simulation.unknowns import MAX_OPENINGS

MAX_RESULTS = 60_000
MAX_SIMULATED_PATIENTS = 30_000_000_000
MAX_ARRIVALS_A_WINDOW = 1000
_TIMING_COST = 100
_RESPONSE_COST = 10
_NAMES_IN_A_WARNING = 3

_SHARED_FIELDS = ("doses", "target", "cohort_size", "max_sample_size", "start_dose", "dlt_window_days", "titration")


class TrialSource(Model):
    revision: int
    protocol: Protocol
    past: Past | None


class Study(Model):
    request: SimulationRequest
    """With its seed filled in."""
    trial_revision: int | None
    arms: tuple[Arm, ...]
    warnings: tuple[str, ...]
    line: int | None = if_given()
    """For a part of a larger study: that study's `longest`."""

    @property
    def longest(self) -> int:
        """Every design draws this many patients a trial, so that designs of any size see the same ones."""
        search = self.request.sample_size_search
        return self.line or max(search.largest if search else 0, *(arm.protocol.max_sample_size for arm in self.arms))

    @property
    def seed(self) -> int:
        return self.request.seed or 0

    @property
    def scenario_names(self) -> list[str]:
        drawn = self.request.random_scenarios
        return [*_names(self.request), *(f"random {index + 1}" for index in range(drawn.count if drawn else 0))]

    def toxicity(self) -> Floats:
        """(scenarios, doses): the named scenarios, then the random ones."""
        protocol, drawn = self.arms[0].protocol, self.request.random_scenarios
        named = np.array([scenario.toxicity for scenario in self.request.scenarios]).reshape(-1, len(protocol.doses))
        if drawn is None:
            return named
        curves = random_scenarios(self.seed, drawn.count, len(protocol.doses), protocol.target, drawn.mtd_within)
        return np.vstack([named, curves])

    def further_rates(self) -> list[FurtherRates]:
        """For the same scenarios."""
        drawn = self.request.random_scenarios
        named = [FurtherRates(scenario.response, scenario.grade2) for scenario in self.request.scenarios]
        return named + [NO_RATES] * (drawn.count if drawn else 0)


def _names(request: SimulationRequest) -> list[str]:
    return [scenario.name or f"scenario {index + 1}" for index, scenario in enumerate(request.scenarios)]


def plan_study(request: SimulationRequest, trial: TrialSource | None = None) -> Study:
    """Raises InvalidInput. `trial` is what `request.trial_id` stands for."""
    refuse(_shape_faults(request))
    faults: list[Fault] = []
    shared, inherited = _shared_fields(request, trial), _chosen_safety(trial.protocol) if trial else {}
    arms = [Arm(label=trial.protocol.design.name, protocol=trial.protocol, past=trial.past)] if trial else []
    for index, design in enumerate(request.designs):
        layers = (options.model_dump(exclude_none=True) for options in (request.safety, design.safety) if options)
        safety = inherited | {name: value for layer in layers for name, value in layer.items()}
        fields = shared | (design.own_protocol.changes if design.own_protocol else {})
        try:
            protocol = make_protocol(**fields, safety=safety, design={"name": design.name, **design.parameters})
        except InvalidInput as error:
            faults += [_under_design(fault, index, design) for fault in error.faults]
            continue
        labels = [arm.label for arm in arms]
        if design.label in labels:
            faults.append(Fault(("designs", index, "label"), "Another design has this label."))
        label = design.label or design.name
        while label in labels:
            label = f"{label} ({len(arms) + 1})"
        arms.append(Arm(label=label, protocol=protocol))
    refuse(dict.fromkeys([*faults, *_scenario_faults(request, len(shared["doses"])), *_response_faults(request, arms)]))
    request = _with_timing(request, arms)
    refuse(dict.fromkeys(search_faults(request, arms)))
    refuse(_workload_faults(request, arms))
    seeded = request if request.seed is not None else request.model_copy(update={"seed": secrets.randbits(32)})
    warnings = tuple(_warnings(request, arms))
    return Study(request=seeded, trial_revision=trial.revision if trial else None, arms=tuple(arms), warnings=warnings)


def _warnings(request: SimulationRequest, arms: list[Arm]) -> Iterator[str]:
    named = dict(zip(_names(request), request.scenarios, strict=True))
    for name, scenario in named.items():
        if any(higher < lower for lower, higher in pairwise(scenario.toxicity)):
            yield f"The scenario {name!r} is not monotone, and every design assumes that toxicity rises with the dose."
    lacking = [repr(name) for name, scenario in named.items() if scenario.grade2 is None]
    if len(lacking) > _NAMES_IN_A_WARNING:
        lacking = [f"{len(lacking)} of the scenarios"]
    lacking += ["the random scenarios"] * (request.random_scenarios is not None)
    if lacking and any(arm.rules.reads_grades for arm in arms):
        yield (
            f"Grade 2 toxicity can end titration, but there are no grade2 rates for {listed(lacking)}. No simulated "
            "patient has it there, so titration may climb further than it would in the trial."
        )


def _response_faults(request: SimulationRequest, arms: list[Arm]) -> Iterator[Fault]:
    if (reader := next((arm for arm in arms if arm.rules.reads_responses), None)) is None:
        return
    reads = f"{reader.rules.design.title} reads responses"
    for index, scenario in enumerate(request.scenarios):
        if scenario.response is None:
            yield Fault(("scenarios", index, "response"), f"{reads}, so give the true response rate at each dose.")
    if request.random_scenarios is not None:
        yield Fault(("random_scenarios",), f"{reads}, and random scenarios have no response rates. Give named ones.")
    if request.method == "exact":
        yield Fault(("method",), f"{reads}, and so needs Monte Carlo: set method to monte_carlo or auto.")
    if reader.past and reader.rules.needs_joint_counts and any(dose.unsplit for dose in reader.past.position.further):
        detail = "A cohort does not say how many patients had both a response and a DLT. Correct it first."
        yield Fault(("from_current_data",), detail)


def _with_timing(request: SimulationRequest, arms: list[Arm]) -> SimulationRequest:
    backfiller = next((arm.rules.design.title for arm in arms if arm.rules.backfill), None)
    if request.timing is None and not backfiller and not any(arm.rules.design.time_to_event for arm in arms):
        return request
    timing, window = request.timing or Timing(), arms[0].protocol.dlt_window_days
    if window is None:
        cause = f"{backfiller} backfills during the DLT window, so its simulation" if backfiller else None
        raise invalid("dlt_window_days", f"{cause or 'A simulation with timing'} needs dlt_window_days.")
    if request.method == "exact":
        cause = f"{backfiller} backfills, and so needs" if backfiller else "Timing and time-to-event designs need"
        raise invalid("method", f"{cause} Monte Carlo: set method to monte_carlo or auto.")
    if backfiller and window > MAX_ARRIVALS_A_WINDOW * (timing.days_between_patients or window):
        detail = f"With backfill, at most {MAX_ARRIVALS_A_WINDOW:,} patients may arrive in a DLT window."
        raise InvalidInput(Fault(("timing", "days_between_patients"), detail))
    gap = {"days_between_patients": timing.days_between_patients or max(window / 3, 0.01)}
    return request.model_copy(update={"timing": timing.model_copy(update=gap)})


def _chosen_safety(protocol: Protocol) -> dict[str, Any]:
    """The trial's safety settings, but for those that are only defaults: another design has its own."""
    design = rules_for(protocol).design
    chosen = (each for each in OPTIONS if each.of(protocol) != each.default(design))
    return {option.name: option.of(protocol) for option in chosen}


def _under_design(fault: Fault, index: int, design: SimulatedDesign) -> Fault:
    field, *rest = fault.path
    if field == "design":
        return Fault(("designs", index, *rest), fault.detail)
    if field == "safety" and rest and getattr(design.safety, str(rest[0]), None) is not None:
        return fault.under("designs", index)
    # These are checked against each other, so a change to one can put the fault in another.
    if design.own_protocol and design.own_protocol.changes and field in type(design.own_protocol).model_fields:
        return fault.under("designs", index, "own_protocol")
    return fault


def _shared_fields(request: SimulationRequest, trial: TrialSource | None) -> dict[str, Any]:
    source = trial.protocol if trial else request
    fields = {name: value for name in _SHARED_FIELDS if (value := getattr(source, name)) is not None}
    return fields if "doses" in fields else fields | {"doses": numbered_doses(request.dose_count or 0)}


def _shape_faults(request: SimulationRequest) -> Iterator[Fault]:
    if not request.scenarios and request.random_scenarios is None:
        yield Fault(("scenarios",), "Give scenarios, random_scenarios or both.")
    if request.trial_id is not None:
        for name in ("dose_count", *_SHARED_FIELDS, "safety"):
            if getattr(request, name) is not None:
                yield Fault((name,), "The trial's protocol sets this. Give it, or trial_id, not both.")
        if request.from_current_data and request.designs:
            yield Fault(("designs",), "A running trial goes on under its own design only.")
        return
    if request.from_current_data:
        yield Fault(("from_current_data",), "Has a meaning only with trial_id.")
    if (request.dose_count is None) == (request.doses is None):
        yield Fault(("dose_count",), "Give one of dose_count, doses and trial_id.")
    for name in ("target", "max_sample_size", "designs"):
        if not getattr(request, name):
            yield Fault((name,), "This field is required, unless trial_id is given.")


def _scenario_faults(request: SimulationRequest, dose_count: int) -> Iterator[Fault]:
    names = _names(request)
    for index, scenario in enumerate(request.scenarios):
        for field in ("toxicity", *FurtherRates._fields):
            if (rates := getattr(scenario, field)) is not None and len(rates) != dose_count:
                detail = f"Its length is {len(rates)}, but there are {dose_count} doses."
                yield Fault(("scenarios", index, field), detail)
        if names.index(names[index]) < index or (
            request.random_scenarios and re.fullmatch(r"random \d+", names[index])
        ):
            yield Fault(("scenarios", index, "name"), "Another scenario has this name.")


def _workload_faults(request: SimulationRequest, arms: list[Arm]) -> Iterator[Fault]:
    drawn = request.random_scenarios
    scenarios, search = len(request.scenarios) + (drawn.count if drawn else 0), request.sample_size_search
    sizes = [arm.protocol.max_sample_size for arm in arms]
    sizes += [size for arm in arms for size in sizes_to_try(search, arm.protocol)] if search else []
    if (results := len(sizes) * scenarios) > MAX_RESULTS:
        field, work = ("sample_size_search", "designs times sizes") if search else ("designs", "designs")
        yield Fault((field,), f"Too much work: {work} times scenarios is {results:,}; the limit is {MAX_RESULTS:,}.")
    # Each trial draws as many patients as the longest.
    patients = results * request.trials * max(search.largest if search else 0, *sizes)
    is_sampled = any(arm.rules.reads_responses for arm in arms)
    limit = MAX_SIMULATED_PATIENTS // (_TIMING_COST if request.timing else _RESPONSE_COST if is_sampled else 1)
    if request.method != "exact" and patients > limit:
        detail = f"Too much work: up to {patients:,} simulated patients; the limit is {limit:,}."
        exact = "" if is_sampled or request.timing else ", or set method to exact"
        yield Fault(
            ("trials",), f"{detail} Ask for fewer trials, {'sizes, ' * bool(search)}scenarios or designs{exact}."
        )
    if not request.timing and arms[0].past is not None and arms[0].past.opening_count > MAX_OPENINGS:
        detail = f"The pending patients can turn out in more than {MAX_OPENINGS} ways. Wait for more outcomes."
        yield Fault(("from_current_data",), detail)
