"""A simulation as a user asks for it."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ModelWrapValidatorHandler, model_validator

from app.core.doses import Ladder
from app.core.fields import (
    NOT_A_PERCENTAGE,
    WHOLE,
    InnerProbability,
    Level,
    Model,
    Name,
    PositiveCount,
    Probability,
    Switch,
    if_given,
    unless_it_is,
)
from app.core.interval_design import Margin
from app.core.limits import MAX_DOSES
from app.core.protocol import CohortSize, DesignChoice, Signatures, Target, Window
from app.core.registry import registry
from app.core.safety.settings import SafetyOptions
from app.core.titration import Titration
from app.simulation.metrics import MtdDefinition

MAX_DESIGNS = 20
MAX_NAMED_SCENARIOS = 1000
MAX_RANDOM_SCENARIOS = 10_000
MAX_TRIALS = 100_000_000
MAX_SEED = 2**53 - 1

Method = Literal["auto", "exact", "monte_carlo"]
Rates = Annotated[tuple[Probability, ...], Field(max_length=MAX_DOSES)]


class OwnProtocol(Model):
    """Where one design's protocol differs from the request's. Each one left out is the request's."""

    start_dose: Level | None = if_given()
    cohort_size: CohortSize | None = if_given()
    max_sample_size: PositiveCount | None = if_given()
    titration: Titration | None = if_given()
    without_titration: Switch = unless_it_is(False)
    """No titration, though the request or the trial has it."""

    @model_validator(mode="after")
    def _has_one_mind(self) -> Self:
        if self.titration and self.without_titration:
            raise ValueError("Give titration or without_titration, not both.")
        return self

    @property
    def changes(self) -> dict[str, Any]:
        given = {name: value for name, value in self if value is not None and name != "without_titration"}
        return given | {"titration": None} if self.without_titration else given


class SimulatedDesign(DesignChoice):
    """A design's name, with its parameters beside it."""

    label: Name | None = None
    """What the results call it. Default: its name."""
    safety: SafetyOptions | None = None
    """Settings for this design alone, on top of the request's."""
    own_protocol: OwnProtocol | None = if_given()
    """Its own start dose, cohort size, sample size or titration."""

    @model_validator(mode="wrap")
    @classmethod
    def _leaves_a_plug_in_its_parameter(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        """Plug-ins were free to use the name `own_protocol` before this model did."""
        name = data.get("name") if isinstance(data, dict) and "own_protocol" in data else None
        design = registry().get(name) if isinstance(name, str) else None
        if design is None or "own_protocol" not in design.parameter_model.model_fields:
            return handler(data)
        choice = handler({key: value for key, value in data.items() if key != "own_protocol"})
        assert choice.model_extra is not None
        choice.model_extra["own_protocol"] = data["own_protocol"]
        choice.model_fields_set.add("own_protocol")
        return choice


class Scenario(Model):
    name: Name | None = None
    toxicity: Rates
    """The true DLT probability at each dose."""
    response: Rates | None = if_given()
    """The true response probability at each dose, independent of DLT. A design that reads responses needs it."""
    grade2: Rates | None = if_given()
    """At each dose, the probability that a patient with no DLT has grade 2 toxicity, which can end titration."""


class RandomScenarios(Model):
    """Pseudo-uniform curves, after Clertant and O'Quigley."""

    count: Annotated[int, Field(strict=True, ge=1, le=MAX_RANDOM_SCENARIOS), WHOLE]
    mtd_within: Annotated[float, Field(strict=True, ge=0.001, lt=1), NOT_A_PERCENTAGE] | None = None
    """The dose closest to the target must be this near it."""


class Timing(Model):
    """How patients arrive, and when their DLTs appear."""

    days_between_patients: Window | None = None
    """On average. Default: a third of the DLT window."""
    arrivals: Literal["poisson", "regular", "uniform"] = "poisson"
    """With `uniform`, a gap is anything from 0 to twice the mean."""
    late_dlt_share: Annotated[float, Field(strict=True, ge=0.05, le=0.95), NOT_A_PERCENTAGE] = 0.5
    """The share of DLTs that appear in the second half of the window. At 0.5 they are spread evenly."""


class SampleSizeSearch(Model):
    """Runs each design at a range of maximum sample sizes, to find the smallest that is enough."""

    correct_selection: InnerProbability
    """The wanted probability of selecting a true MTD, or a true OBD for a design that selects one."""
    over: Literal["mean", "worst"] = "mean"
    """What must reach it: the mean over all the scenarios, with equal weights, or the worst of them."""
    smallest: PositiveCount | None = None
    """Default: one step."""
    largest: PositiveCount = 60
    step: PositiveCount | None = None
    """Default: each design's cohort size."""


class SimulationRequest(Model):
    """Give `trial_id` or a protocol's fields; and `scenarios`, `random_scenarios` or both."""

    title: Name | None = None
    trial_id: Name | None = None
    """Use this trial's protocol. Any `designs` are compared with its own."""
    from_current_data: Switch = False
    """With `trial_id`: go on from the trial's data, to see how it is likely to end."""

    dose_count: Level | None = None
    doses: Ladder | None = None
    """In place of `dose_count`, for designs that use the amounts."""
    target: Target | None = None
    cohort_size: CohortSize | None = None
    max_sample_size: PositiveCount | None = None
    start_dose: Level | None = None
    dlt_window_days: Window | None = None
    titration: Titration | None = None
    safety: SafetyOptions | None = None
    signatures_required: Signatures | None = None
    needs_approval: Switch | None = if_given()
    """These two change no result, and are taken so that a protocol can be sent as it is."""
    designs: Annotated[tuple[SimulatedDesign, ...], Field(max_length=MAX_DESIGNS)] = ()

    scenarios: Annotated[tuple[Scenario, ...], Field(max_length=MAX_NAMED_SCENARIOS)] = ()
    random_scenarios: RandomScenarios | None = None
    mtd_definition: MtdDefinition = "interval"
    """Which doses are the true MTD: those in the equivalence interval, or the one closest to the target."""
    epsilon1: Margin = 0.05
    """The equivalence interval by which all designs are judged starts this far below the target."""
    epsilon2: Margin = 0.05

    timing: Timing | None = None
    """Simulate every design in calendar time, and report durations. A time-to-event or backfill design implies it."""
    method: Method = "auto"
    trials: Annotated[int, Field(strict=True, ge=1, le=MAX_TRIALS), WHOLE] = 10_000
    """For Monte Carlo: simulated trials for each design and scenario."""
    seed: Annotated[int, Field(strict=True, ge=0, le=MAX_SEED), WHOLE] | None = None
    """Default: a new one, which the results record."""
    sample_size_search: SampleSizeSearch | None = if_given()
    """As well as the results at `max_sample_size`."""

    def design_at(self, index: int) -> SimulatedDesign | None:
        """What was asked for at this place in the results. None for a trial's own design, which comes first."""
        index -= self.trial_id is not None
        return self.designs[index] if index >= 0 else None
