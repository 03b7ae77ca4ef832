"""Designs that weigh response against toxicity, and select an optimal biological dose (OBD)."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from app.core.arrays import Bools, Floats, Ints
from app.core.design import Design, ParametersT
from app.core.evidence import Evidence
from app.core.fields import Model


class Merit(NamedTuple):
    """Of one dose."""

    desirability: float
    utility: float | None
    """Its estimate, from 0 to 100. None if the dose is untried."""
    is_futile: bool


class DesirabilityRow(Model):
    """Counts at which a dose is admissible."""

    patients: int
    dlts: int
    responses: int
    responses_with_dlt: int | None
    """Null where the utilities make it irrelevant."""
    desirability: float
    rank: float
    """Among this table's rows, from the least desirable up. Ties share their mean rank."""


class ObdDesign(Design[ParametersT]):
    uses_responses = True
    obd_rule: str = "The design selects it among the tried doses up to the MTD."
    """How `select_obd` chooses, in a sentence."""

    @property
    def needs_joint_counts(self) -> bool:
        """Whether it matters which patients had both a response and a DLT."""
        return True

    @abstractmethod
    def select_obd(self, evidence: Evidence, mtd: Ints) -> Ints:
        """For each row a level no higher than its MTD, or 0 for none."""

    def true_obd(self, toxicity: Floats, response: Floats) -> Bools | None:
        """(scenarios, doses): the best doses under these true, independent rates. None if it cannot say."""
        return None

    def merits(self, evidence: Evidence) -> Sequence[Merit] | None:
        """Of each dose, for a batch of one in which every response is known."""
        return None

    def desirability_rows(self, sizes: Sequence[int]) -> Sequence[DesirabilityRow] | None:
        """For doses with these numbers of patients. None if it has no such table."""
        return None
