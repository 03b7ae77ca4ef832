"""Changes to a running trial's protocol."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from pydantic import ConfigDict

from app.core.amendment import Amendment
from app.core.doses import Ladder, off_ladder
from app.core.faults import Fault, InvalidInput, invalid, refuse
from app.core.fields import Amount, Level, Model, Name, PositiveCount, Switch, if_given
from app.core.position import Position
from app.core.protocol import CohortSize, Protocol, Signatures, Window, make_protocol
from app.core.safety.settings import SafetyOptions
from app.trial.history import History

_PLAIN = ("max_sample_size", "cohort_size", "dlt_window_days", "doses", "signatures_required", "needs_approval")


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
    close_dose_amount: Amount | None = None
    """The same by its amount, which no amendment can shift."""
    signatures_required: Signatures | None = None
    needs_approval: Switch | None = if_given()
    end_trial: Switch = False
    """End enrolment, for good."""
    select_mtd: Switch = True
    """With `end_trial`: whether an MTD is selected from the data so far."""

    def resolve(self, history: History) -> Amendment:
        """Raises InvalidInput unless it fits the trial as it stands."""
        position, old = history.position, history.protocol
        refuse(self._faults(position))
        fields = old.model_dump() | {field: value for field in _PLAIN if (value := getattr(self, field)) is not None}
        amounts = [dose.amount for dose in self.doses or old.doses]
        fields["start_dose"] = amounts.index(old.dose(old.start_dose).amount) + 1
        if old.titration and old.titration.highest_level:
            fields["titration"]["highest_level"] = amounts.index(old.dose(old.titration.highest_level).amount) + 1
        fields["safety"] |= self.safety.model_dump(exclude_unset=True) if self.safety else {}
        fields["design"] = self._design(position)
        return Amendment(
            protocol=make_protocol(**fields),
            close_dose=self._level_to_close(old),
            end_trial=self.end_trial,
            select_mtd=self.select_mtd,
            restarts=position.status == "stopped" and self._offers_a_way_on(position),
        )

    def _offers_a_way_on(self, stopped: Position) -> bool:
        """A new lowest dose; or any new one, where the stop may have been for lack of response."""
        new, old = self.doses or (), stopped.protocol.doses
        return len(new) > len(old) and (stopped.stopped_for_no_admissible_dose or new[0].amount < old[0].amount)

    def _level_to_close(self, old: Protocol) -> int | None:
        return old.level_named(self.close_dose, self.close_dose_amount, "close_dose_amount")

    def _design(self, position: Position) -> dict[str, Any]:
        changes = (self.design.model_extra if self.design else None) or {}
        stored = position.protocol.design.model_dump()
        # With a new ladder, even an unchanged prior_mtd asks for a new skeleton.
        changed = {name for name, value in changes.items() if value != stored.get(name) or self.doses is not None}
        outdated = position.rules.design.parameters.outdated_by(changed)
        kept = {name: value for name, value in stored.items() if name not in outdated}
        return {name: value for name, value in (kept | changes).items() if value is not None or name not in stored}

    def _faults(self, position: Position) -> Iterator[Fault]:
        design, enrolled = position.rules.design, position.counted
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
        field = "close_dose" if self.close_dose else "close_dose_amount"
        if (level := self._level_to_close(old)) is None:
            return
        if self.doses is not None:
            yield Fault((field,), "Levels shift with the ladder, so close a dose in an amendment of its own.")
        elif level > len(old.doses):
            yield Fault((field,), off_ladder(level, len(old.doses)))
        elif level == 1:
            yield Fault((field,), "That would close every dose. Use end_trial.")


def withdrawal(history: History, version: int) -> Amendment:
    """Raises InvalidInput unless that amendment can be taken back."""
    *_, previous, latest = [0, *history.standing_versions]
    if version != latest or latest == 0:
        raise invalid("version", "Only the latest amendment that stands can be withdrawn.")
    # Even a void cohort's level refers to that amendment's ladder, and it could be restored.
    if history.entries and history.entries[-1].protocol_version >= version:
        raise invalid(
            "version", f"Cohort {len(history.entries)} has followed that amendment. Amend the trial again instead."
        )
    return Amendment(protocol=history.versions[previous].protocol, withdraws=version)


def withdrawable(history: History) -> int | None:
    version = history.standing_versions[-1]
    with suppress(InvalidInput):
        return withdrawal(history, version).withdraws
    return None
