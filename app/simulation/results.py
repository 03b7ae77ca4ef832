"""The document that a study answers with."""

from typing import Generic, Literal, TypeVar

from app.core.fields import Model, if_given
from app.core.protocol import Protocol
from app.simulation.request import SimulationRequest

Engine = Literal["exact", "monte_carlo"]
ValueT = TypeVar("ValueT")


class Metrics(Model, Generic[ValueT]):
    """The first two and the last are shares of trials; the others, of patients."""

    correct_selection: ValueT
    selection_above_mtd: ValueT
    patients_at_mtd: ValueT
    patients_above_mtd: ValueT
    dlt_rate: ValueT
    no_selection: ValueT


class Figures(Model):
    """The lists are per dose."""

    selection: tuple[float, ...]
    no_selection: float
    patients: tuple[float, ...]
    dlts: tuple[float, ...]
    sample_size: float
    duration_days: float | None = None
    """With timing: from the first patient, or from now, to the trial's end."""
    metrics: Metrics[float]
    obd_selection: tuple[float, ...] | None = None
    """For a design that selects an optimal biological dose (OBD). `selection` is still of the MTD."""
    no_obd: float | None = None
    correct_obd: float | None = None
    """The share of trials that select a true OBD, or none if there is none."""
    responses: tuple[float, ...] | None = None
    """For a design that reads responses."""
    backfill_size: float | None = None
    """For a design that backfills: those of `sample_size` who were backfilled."""


class ScenarioResult(Figures):
    """One design under one scenario. Counts are means over trials, and the lists are per dose."""

    design: str
    scenario: str
    toxicity: tuple[float, ...]
    true_mtd: tuple[int, ...]
    """The levels that it is correct to select. Empty if it is correct to select none."""
    response: tuple[float, ...] | None = None
    """The scenario's true rates."""
    true_obd: tuple[int, ...] | None = None
    """As `true_mtd`, by the design's own utilities and limits. Null if it selects no OBD, or cannot say."""
    method: Engine
    overrides: dict[str, float]
    """For each safety rule, the mean number of decisions in a trial in which it overrode the design."""
    waiting_duration_days: float | None = None
    """With timing: how long the same cohorts would have taken, had each waited for the one before."""
    standard_errors: Figures | None
    """Null for exact results."""


class Spread(Model):
    mean: float
    sd: float
    """Over the scenarios; 0 if there is only one."""


class DesignSummary(Model):
    design: str
    method: Engine
    metrics: Metrics[Spread]
    sample_size: Spread
    duration_days: Spread | None = None
    waiting_duration_days: Spread | None = None
    overrides: dict[str, Spread]
    correct_obd: Spread | None = None
    no_obd: Spread | None = None
    backfill_size: Spread | None = None


class DesignRun(Model):
    """A design as it was run, with every default resolved."""

    label: str
    protocol: Protocol
    version: int
    method: Engine
    states: int | None
    """For the exact engine: how many it walked."""
    trials: int | None
    """For Monte Carlo: how many for each scenario."""


class SizePoint(Model):
    """One design at one maximum sample size."""

    max_sample_size: int
    probability: float
    """Of correct selection: the mean over the scenarios, or the worst, as the search asked."""
    standard_error: float | None
    """Null if it is exact."""
    method: Engine
    worst_scenario: str
    worst_probability: float
    selection_above_mtd: float
    """This and `mean_patients` are means over the scenarios."""
    mean_patients: float


class SearchResult(Model):
    """Each size is null if none of those tried qualifies."""

    design: str
    selecting: Literal["mtd", "obd"]
    """What must be selected correctly: the OBD, if the design can say which is the true one."""
    sample_size: int | None
    """The smallest size that reaches the wanted probability."""
    holds_from: int | None
    """The smallest from which every larger one tried reaches it too."""
    possibly_from: int | None
    """The smallest that reaches it with two standard errors added."""
    clearly_from: int | None
    """The smallest that reaches it with two standard errors taken off."""
    curve: tuple[SizePoint, ...]


class Results(Model):
    results: tuple[ScenarioResult, ...]
    summary: tuple[DesignSummary, ...]
    warnings: tuple[str, ...]
    request: SimulationRequest
    """Send this again to repeat the study."""
    seed: int
    designs: tuple[DesignRun, ...]
    trial_revision: int | None
    """With `trial_id`: the trial's revision when the study was asked for."""
    software_version: str
    numpy_version: str
    sample_size_search: tuple[SearchResult, ...] | None = if_given()
    """For each design, if the request has one."""
