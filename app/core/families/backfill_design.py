"""Designs that fill lower doses while an escalation cohort is being assessed."""

from abc import abstractmethod

from app.core.arrays import Ints
from app.core.design import Design, ParametersT
from app.core.evidence import Evidence


class BackfillDesign(Design[ParametersT]):
    """Its backfill does not count toward the sample size, and delays no decision while it is pending."""

    @property
    def backfill_needs_response(self) -> bool:
        """Whether `backfill_places` reads the responses."""
        return False

    @property
    def backfills_lowest_first(self) -> bool:
        return False

    @abstractmethod
    def backfill_places(self, evidence: Evidence) -> Ints:
        """(rows, doses): how many more patients each dose may have. The safety rules may still close it."""
