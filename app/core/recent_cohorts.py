"""What coherence needs to know of the latest cohorts."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from app.core.cohorts import Cohort
from app.core.rules import Rules
from app.core.safety.rules.coherence import is_toxic_cohort


class Group(NamedTuple):
    """A cohort, with the replacements that have completed it."""

    evaluable: int = 0
    dlts: int = 0
    places: int = 0
    """How many evaluable or pending patients it is short of its planned size."""

    def with_patients_of(self, cohort: Cohort) -> "Group":
        tally = cohort.tally
        return Group(self.evaluable + tally.evaluable, self.dlts + tally.dlts, self.places - tally.counting)

    def if_toxic(self, rules: Rules) -> "Group | None":
        return self if self.dlts and is_toxic_cohort(rules, self.evaluable, self.dlts) else None


@dataclass(frozen=True)
class RecentCohorts:
    latest: Group = field(default_factory=Group)
    """The latest main cohort in which anyone counts."""
    amount: float = 0
    """Its dose, which no amendment can shift."""
    toxic_main: Group | None = None
    """The latest main cohort with evaluable patients, if its DLT rate was above the target."""
    toxic_backfill: Group | None = None
    """Any such backfill cohort since then. Backfill runs in parallel, so none clears another cohort's warning."""

    @property
    def any_is_toxic(self) -> bool:
        return self.toxic_main is not None or self.toxic_backfill is not None

    def is_completed_by(self, rules: Rules, level: int, size: int) -> bool:
        """Whether so many patients at this level are replacements. A whole new cohort stands for itself."""
        has_room = self.latest.places > 0 and rules.protocol.dose(level).amount == self.amount
        return has_room and size < rules.protocol.cohort_size

    def after(self, rules: Rules, cohort: Cohort, planned_size: int) -> "RecentCohorts":
        tally = cohort.tally
        if cohort.backfill:
            return replace(self, toxic_backfill=Group().with_patients_of(cohort).if_toxic(rules) or self.toxic_backfill)
        if not tally.counting:
            return self
        completes = self.is_completed_by(rules, cohort.dose_level, tally.counting)
        group = (self.latest if completes else Group(places=planned_size)).with_patients_of(cohort)
        amount = rules.protocol.dose(cohort.dose_level).amount
        if not tally.evaluable:
            return replace(self, latest=group, amount=amount)
        return RecentCohorts(group, amount, group.if_toxic(rules), self.toxic_backfill if completes else None)
