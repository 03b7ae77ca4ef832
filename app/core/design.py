"""The interface of a design. Built-in designs and plug-ins implement the same one."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Literal, TypeVar

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.doses import Dose
from app.core.evidence import Evidence
from app.core.fields import Model
from app.core.numerics.isotonic import isotonic_estimates, isotonic_fit, isotonic_mtd
from app.core.titration import Titration

Move = Literal["escalate", "stay", "deescalate"]
Basis = Literal["bayes_rule", "model", "rule"]

STEPS: dict[Move, int] = {"escalate": 1, "stay": 0, "deescalate": -1}
VERBS: dict[Move, str] = {"escalate": "escalate", "stay": "stay", "deescalate": "de-escalate"}

# What a design may propose in place of a dose level.
WAIT = -1
"""Enrol nobody until more is known about the pending patients."""
STOP = -2
"""Every dose is too toxic: end with no MTD."""
COMPLETE = -3
"""The design has its answer: end and select the MTD."""


def move_between(current: int, level: int) -> Move:
    return "escalate" if level > current else "deescalate" if level < current else "stay"


class DesignError(Exception):
    """A design broke the interface. No recommendation is better than one built on that."""


class Parameters(Model):
    """Subclass this with a design's parameters. Their JSON Schema is published as it is."""

    def outdated_by(self, changed: set[str]) -> set[str]:
        """Which of these resolved parameters must be derived anew when an amendment changes those named."""
        return set()


@dataclass(frozen=True)
class Setting:
    """The parts of a protocol that a design may depend on."""

    doses: tuple[Dose, ...]
    target: float
    cohort_size: int
    max_sample_size: int
    dlt_window_days: float | None = None
    titration: Titration | None = None

    def dose(self, level: int) -> Dose:
        return self.doses[level - 1]


class CandidateModel(Model):
    """One of the models that the Bayes rule chose among."""

    action: Move
    lower: float
    """The model's interval: of the DLT probability, or of theta if the model stands for a dose."""
    upper: float
    point: float | None = None
    """The DLT probability, if the prior within the model is a point mass."""
    dose_level: int | None = None
    """The dose that the model stands for, if it stands for one."""
    probability: float
    """The model's posterior probability."""
    expected_loss: float


@dataclass(frozen=True)
class Reasoning:
    text: str
    """Whole sentences for a physician, with the numbers behind the proposal."""
    models: tuple[CandidateModel, ...] = ()


ParametersT = TypeVar("ParametersT", bound=Parameters)


class Design(ABC, Generic[ParametersT]):
    """Proposes doses from the data. The safety rules are applied afterwards, and are not its concern.

    An instance is shared between trials and threads, so its answers may depend only on its arguments.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    aliases: ClassVar[tuple[str, ...]] = ()
    version: ClassVar[int] = 1
    """Raise it when the same data could give another decision."""
    basis: ClassVar[Basis] = "rule"
    parameter_model: ClassVar[type[Parameters]] = Parameters

    coherence: ClassVar[bool] = False
    """The default of the safety switch of that name."""
    exclusion_min_patients: ClassVar[int] = 1
    """The default of the safety setting of that name."""
    exclusion_prior: ClassVar[tuple[float, float]] = (1.0, 1.0)
    time_to_event: ClassVar[bool] = False
    """Whether it decides while patients are pending. Otherwise the trial waits for them."""
    uses_responses: ClassVar[bool] = False
    """Whether it reads the evidence's responses. The trial then waits until every evaluable patient has one."""
    ends_trials: ClassVar[bool] = True
    """Whether it ever proposes STOP or COMPLETE. False saves asking it about each earlier cohort."""
    stop_reason: ClassVar[str] = "The design finds no dose safe enough."
    """The flag's message when it proposes STOP."""
    selection_rule: ClassVar[str] = (
        "Of the tried, open doses, the one whose isotonic estimate is closest to the target is selected."
    )
    """How `select_mtd` chooses, in a sentence. Override the two together."""
    cost: ClassVar[int] = 1
    """How many times slower a proposal is than CRM's. The exact engine's budget of states is divided by it."""

    def __init__(self, parameters: ParametersT, setting: Setting) -> None:
        """Raise InvalidInput for parameters that do not fit the setting.

        Defaults that depend on the setting belong in `self.parameters`: that is what a trial stores.
        """
        self.parameters = parameters
        self.setting = setting

    @property
    def has_own_estimates(self) -> bool:
        return type(self).estimate is not Design.estimate

    @property
    def selects_by_isotonic_estimate(self) -> bool:
        return type(self).select_mtd is Design.select_mtd

    @classmethod
    def example(cls, setting: Setting) -> dict[str, Any]:
        """Parameters that fit the setting, for the conformance suite and the API's documentation."""
        return {}

    @abstractmethod
    def propose(self, evidence: Evidence) -> Ints:
        """For each row a dose level, which may be one step off the ladder, or WAIT, STOP or COMPLETE."""

    @abstractmethod
    def explain(self, evidence: Evidence) -> Reasoning:
        """Why it proposes what it does, for a batch of one."""

    def excludes(self, patients: Ints, dlts: Ints) -> Bools:
        """Whether a rule of its own closes a dose with these counts. The exclusion rule applies as well."""
        return np.zeros(len(patients), dtype=bool)

    def cohort_size(self, evidence: Evidence, levels: Ints) -> Ints | None:
        """For each row, the size of a cohort at this level, up to the protocol's. None: always the protocol's."""
        return None

    def select_mtd(self, evidence: Evidence) -> Ints:
        """For each row the MTD's level, or 0 for none. The caller caps it at the highest open dose."""
        return isotonic_mtd(evidence, self.setting.target)

    def explain_selection(self, evidence: Evidence) -> str:
        """How the MTD was chosen, for a batch of one."""
        return self.selection_rule

    def start_warning(self, evidence: Evidence) -> str:
        """Any doubt about the start dose, for one row with no patients."""
        return ""

    def highest_within_limit(self, evidence: Evidence) -> int | None:
        """For one row: the highest level within its own limit on overdosing, or 0. None if it has no such limit."""
        return None

    def interval_probabilities(self, evidence: Evidence) -> Floats | None:
        """(doses, 3): the probabilities of underdosing, of the target interval and of overdosing, if it has them."""
        return None

    def estimate(self, evidence: Evidence) -> Floats:
        """(doses, 3): the DLT probability and its 95% interval, for a batch of one; NaN where it has none."""
        return isotonic_estimates(evidence)

    def estimated_rates(self, evidence: Evidence) -> Floats:
        """(rows, doses): the first column of `estimate`, for a batch. Override it only to be quicker."""
        if not self.has_own_estimates:
            return isotonic_fit(evidence)
        return np.array([self.estimate(evidence.take(slice(row, row + 1)))[:, 0] for row in range(len(evidence))])

    def prob_lowest_dose_above(self, evidence: Evidence, rate: float) -> Floats | None:
        """(rows,): by its curve, the probability that level 1's DLT rate is above this. None if it has no curve."""
        return None

    def protocol_sentences(self) -> Iterator[str]:
        """Its rules, where its docstring and its table do not say all that a protocol must."""
        return iter(())

    def protocol_model(self) -> Iterator[str]:
        """Its model, with every prior and parameter: paragraphs, and a `Formula` for each line that is set apart.

        Without it, a protocol prints the docstring and a table of the parameters.
        """
        return iter(())

    def protocol_stop(self) -> str:
        """When it proposes STOP, in sentences for a protocol. Empty if it never does."""
        return f"If a rule of {self.title}'s own finds no dose to give, the trial stops with no MTD."

    def protocol_completion(self) -> str:
        """When it proposes COMPLETE, likewise."""
        return f"If a rule of {self.title}'s own finds the trial complete, enrolment ends and the MTD is selected."

    def protocol_exclusion(self) -> str:
        """What `excludes` closes, likewise."""
        has_its_own = type(self).excludes is not Design.excludes
        return f"A rule of {self.title}'s own can also exclude a dose, as the table shows." * has_its_own

    def protocol_thresholds(self, patients: Ints, events: Ints) -> dict[str, Bools]:
        """For a design with no decision table: further rows for its table of limits, by their headings."""
        return {}

    def protocol_references(self) -> Iterator[str]:
        """The publications that describe it."""
        return iter(())


class CurveFittingDesign(Design[ParametersT]):
    """A design that fits all doses at once, and whose MTD is its proposal on the final data."""

    coherence = True
    selection_rule = "It is the design's dose on the final data, or the highest open dose if that is lower."

    def select_mtd(self, evidence: Evidence) -> Ints:
        return np.maximum(self.propose(evidence), 0)

    def explain_selection(self, evidence: Evidence) -> str:
        capped = self.select_mtd(evidence)[0] > evidence.highest_open[0]
        return self.explain(evidence).text + " That dose is closed, so the highest open one is selected." * bool(capped)
