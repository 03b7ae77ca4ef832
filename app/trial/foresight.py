"""The gate along a pathway: what would be in force after outcomes that have not happened yet."""

from dataclasses import dataclass, replace

from app.core.cohorts import Cohort
from app.core.deviations import Plan
from app.core.position import Position
from app.trial.briefing import offer_of, patients_of
from app.trial.gate.fold import Decided, Gate


@dataclass(frozen=True)
class Foresight:
    gate: Gate
    cohorts: int
    """How many the trial would have."""

    def after(self, cohort: Cohort, position: Position) -> tuple[Plan, "Foresight"]:
        """Approval is taken for granted: a pathway shows what the committee would be asked to approve."""
        protocol, facts, advice = position.protocol, self.gate.facts, Plan.at(position)
        amount = protocol.dose(cohort.dose_level).amount
        facts = replace(
            facts,
            advice=offer_of(
                protocol.dose(advice.dose_level) if advice.dose_level else None, advice.cohort_size, (), None
            ),
            current=amount,
            open_doses=tuple(dose.amount for dose in protocol.doses[: position.highest_open]),
            room=facts.room - cohort.tally.counting,
            patients=facts.patients.union(patients_of(self.cohorts + 1, cohort, amount)),
            needs_approval=False,
        )
        gate = self.gate.after(Decided(facts))
        offer, ahead = gate.offer, Foresight(gate, self.cohorts + 1)
        if offer == facts.advice or advice.status in ("completed", "stopped"):
            return advice, ahead
        if offer.dose is None:
            return Plan(status="waiting", dose_level=None, cohort_size=None, set_by="ruling"), ahead
        level = [dose.amount for dose in protocol.doses].index(offer.dose) + 1
        return Plan(status="enrolling", dose_level=level, cohort_size=offer.places[0].patients, set_by="ruling"), ahead
