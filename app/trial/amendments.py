"""Changes to a running trial's protocol."""

from collections.abc import Iterator
from typing import Any

from pydantic import ConfigDict

from app.core.doses import Ladder, off_ladder
from app.core.faults import Fault, refuse
from app.core.fields import Level, Model, Name, PositiveCount, Switch
from app.core.position import Amendment, Position
from app.core.protocol import CohortSize, Protocol, Window, make_protocol
from app.core.safety.settings import SafetyOptions


class DesignChange(Model):
    """The parameters to change. Null restores a parameter's default. The design itself cannot change."""

    model_config = ConfigDict(extra="allow")

    name: Name | None = None


class AmendmentDraft(Model):
    """Only what is named changes, and only from now on."""

    max_sample_size: PositiveCount | None = None
    cohort_size: CohortSize | None = None
    dlt_window_days: Window | None = None
    safety: SafetyOptions | None = None
    """The settings to change. Null restores a setting's default."""
    design: DesignChange | None = None
    doses: Ladder | None = None
    """The whole new ladder. It keeps every amount that it had."""
    close_dose: Level | None = None
    """Close this level and all above it, for good."""
    end_trial: Switch = False
    """End enrolment, for good."""
    select_mtd: Switch = True
    """With `end_trial`: whether an MTD is selected from the data so far."""

    def resolve(self, position: Position) -> Amendment:
        """Raises InvalidInput unless it fits the trial as it stands."""
        refuse(self._faults(position))
        old = position.protocol
        fields = old.model_dump() | {
            field: value
            for field in ("max_sample_size", "cohort_size", "dlt_window_days", "doses")
            if (value := getattr(self, field)) is not None
        }
        fields["start_dose"] = [dose.amount for dose in self.doses or old.doses].index(
            old.dose(old.start_dose).amount
        ) + 1
        fields["safety"] |= self.safety.model_dump(exclude_unset=True) if self.safety else {}
        fields["design"] = self._design(position)
        return Amendment(
            protocol=make_protocol(**fields),
            close_dose=self.close_dose,
            end_trial=self.end_trial,
            select_mtd=self.select_mtd,
        )

    def _design(self, position: Position) -> dict[str, Any]:
        changes = (self.design.model_extra if self.design else None) or {}
        stored = position.protocol.design.model_dump()
        # With a new ladder, even an unchanged prior_mtd asks for a new skeleton.
        changed = {name for name, value in changes.items() if value != stored.get(name) or self.doses is not None}
        outdated = position.rules.design.parameters.outdated_by(changed)
        kept = {name: value for name, value in stored.items() if name not in outdated}
        return {name: value for name, value in (kept | changes).items() if value is not None or name not in stored}

    def _faults(self, position: Position) -> Iterator[Fault]:
        design, enrolled = position.rules.design, position.enrolled
        if self.max_sample_size is not None and self.max_sample_size < enrolled:
            yield Fault(("max_sample_size",), f"The trial already has {enrolled} patients.")
        if self.design is not None and self.design.name not in (None, design.name, *design.aliases):
            yield Fault(("design", "name"), f"The design stays {design.name}: only its parameters can change.")
        if not self.select_mtd and not self.end_trial:
            yield Fault(("select_mtd",), "Has a meaning only with end_trial.")
        yield from self._ladder_faults(position.protocol)

    def _ladder_faults(self, old: Protocol) -> Iterator[Fault]:
        if self.doses is not None:
            kept = {(dose.amount, dose.unit) for dose in self.doses}
            for dose in old.doses:
                if (dose.amount, dose.unit) not in kept:
                    yield Fault(("doses",), f"The ladder must keep {dose}. To stop using it, close it.")
        if self.close_dose is None:
            return
        if self.doses is not None:
            yield Fault(("close_dose",), "Levels shift with the ladder, so close a dose in an amendment of its own.")
        elif self.close_dose > len(old.doses):
            yield Fault(("close_dose",), off_ladder(self.close_dose, len(old.doses)))
        elif self.close_dose == 1:
            yield Fault(("close_dose",), "That would close every dose. Use end_trial.")
