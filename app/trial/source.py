"""What is known of the system that a trial's data come from."""

from typing import NamedTuple

from app.trial.records import InForce


class Source(NamedTuple):
    ceiling: float | None = None
    """While it is failing, a DLT may be going unseen. This is the amount that was in force when that began."""
    doubts: tuple[tuple[str, ...], tuple[str, ...]] | None = None
    """Of an import that awaits its decision: about the source, and about what it changed."""

    def restrain(self, in_force: InForce) -> InForce:
        """The committee can still override."""
        if self.ceiling is not None and in_force.backfill:
            explanation = "Treat nobody for now: backfill is closed while the sync with REDCap is failing."
            return in_force.model_copy(update={"backfill": (), "basis": "source_failing", "explanation": explanation})
        if (
            self.ceiling is None
            or in_force.dose is None
            or in_force.dose.amount <= self.ceiling
            or in_force.basis == "override"
        ):
            return in_force
        explanation = "Treat nobody for now: the dose may not rise while the sync with REDCap is failing."
        nobody = dict.fromkeys(("dose_level", "dose", "patients"))
        return in_force.model_copy(update=nobody | {"basis": "source_failing", "explanation": explanation})
