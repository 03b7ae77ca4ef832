"""A change to a running trial's protocol, and where it leaves the trial."""

from dataclasses import replace
from typing import TypeVar

from pydantic import Field

from app.core.cohorts import Cohort
from app.core.fields import Model
from app.core.further_counts import FurtherCounts
from app.core.position import Position
from app.core.protocol import Protocol
from app.core.rules import rules_for
from app.core.safety.catalogue import TOXICITY_ENDINGS
from app.core.safety.rules.enough_at_dose import ENOUGH
from app.core.safety.rules.sentinel import Exposure

ValueT = TypeVar("ValueT")


class Amendment(Model):
    """The protocol from some point on, and what was closed or ended at that point."""

    protocol: Protocol
    close_dose: int | None = None
    """This level and all above it were closed."""
    end_trial: bool = False
    select_mtd: bool = True
    restarts: bool = Field(default=False, exclude_if=lambda restarts: not restarts)
    """It gave a trial that had stopped for toxicity a new lowest dose."""
    withdraws: int | None = Field(default=None, exclude_if=lambda version: version is None)
    """It changes nothing itself, and takes back the amendment with this `protocol_version`."""

    def applied_to(self, before: Position) -> Position:
        """Patients and exclusions stay with their amounts, wherever those now stand on the ladder."""
        old, new = before.protocol, self.protocol
        level_now = {level: new.level_of(dose) for level, dose in enumerate(old.doses, start=1)}
        if old.titration is None or (new.cohort_size > old.cohort_size and not before.titration):
            new = new.model_copy(update={"titration": None})  # A larger cohort size must not start it again.

        def spread(values: tuple[ValueT, ...], blank: ValueT) -> tuple[ValueT, ...]:
            by_level = dict(zip(level_now.values(), values, strict=True))
            return tuple(by_level.get(level, blank) for level in range(1, len(new.doses) + 1))

        def moved(cohort: Cohort | None) -> Cohort | None:
            return cohort and cohort.at_level(level_now[cohort.dose_level])

        highest_open = level_now.get(before.highest_open + 1, len(new.doses) + 1) - 1
        endings = before.lasting_endings
        if self.restarts:
            endings -= TOXICITY_ENDINGS
        elif before.highest_open == 0:
            # A correction has put a stop before this amendment, whose new lowest dose was not meant to undo one.
            highest_open = 0
        if self.reconsiders_completion(old):
            endings -= {"design_complete", "enough_at_dose"}
        position = replace(
            before,
            rules=rules_for(new),
            patients=spread(before.patients, 0),
            dlts=spread(before.dlts, 0),
            exposure=spread(before.exposure, Exposure()),
            further=spread(before.further, FurtherCounts()),
            current=level_now[before.current],
            highest_open=highest_open,
            pending=tuple((level_now[level], days) for level, days in before.pending),
            latest=moved(before.latest),
            latest_main=moved(before.latest_main),
            earlier_endings=endings | {"ended_by_amendment"} if self.end_trial else endings,
            selects_mtd=before.selects_mtd and self.select_mtd,
        )
        if self.close_dose is not None and self.close_dose <= highest_open:
            position = replace(position, highest_open=self.close_dose - 1, exclusion=None)
        # A stricter rule holds at once: no dose may be recommended that the protocol now calls too toxic.
        for level in level_now.values():
            position = position.checked_for_exclusion(level)
        return position

    def reconsiders_completion(self, old: Protocol) -> bool:
        new = self.protocol
        return (old.design, old.doses, ENOUGH.of(old)) != (new.design, new.doses, ENOUGH.of(new))
