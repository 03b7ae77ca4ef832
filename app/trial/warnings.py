"""Warnings about the data. Each lasts until its cause is gone, or a clinician signs a decision that shows it."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, Literal

from app.core.doses import Dose
from app.core.fields import Model, if_given, unless_it_is
from app.core.position import Position
from app.core.safety.rule import SafetyFlag
from app.core.wording import listed


class Reopening(Model):
    doses: tuple[Dose, ...] = ()
    trial_was: Literal["stopped", "completed"] | None = None

    def __bool__(self) -> bool:
        return bool(self.doses or self.trial_was)

    def __or__(self, later: "Reopening") -> "Reopening":
        doses = {dose.amount: dose for dose in (*self.doses, *later.doses)}
        return Reopening(doses=[doses[amount] for amount in sorted(doses)], trial_was=later.trial_was or self.trial_was)

    def as_far_as_it_holds(self, position: Position) -> "Reopening":
        amounts = {dose.amount for dose in self.doses}
        doses = [dose for dose in position.protocol.doses[: position.highest_open] if dose.amount in amounts]
        has_ended_again = position.status == "stopped" if self.trial_was == "stopped" else bool(position.endings)
        return Reopening(doses=doses, trial_was=None if has_ended_again else self.trial_was)

    def flags(self) -> Iterator[SafetyFlag]:
        if self:
            reopened = listed([*map(str, self.doses), *["the trial"] * bool(self.trial_was)])
            yield SafetyFlag(code="exclusion_lifted", overrode=False, message=f"A change has reopened {reopened}.")


class OpenWarnings(Model):
    """What the next decision carries over, beside `changed_decisions`. The flags say the same in words."""

    deviating_cohorts: tuple[int, ...] = ()
    unconfirmed_cohorts: tuple[int, ...] = ()
    """Reported by a level that an amendment had shifted."""
    unproven_cohorts: tuple[int, ...] = ()
    """With patients who were counted as free of DLT while their window may have been running."""
    findings: tuple[tuple[str, int], ...] = ()
    """The code of each flag about a patient's own record, and the cohort."""
    source_doubts: tuple[str, ...] = ()
    """About what the latest import left unread."""
    import_doubts: tuple[str, ...] = ()
    """About what imports have stored."""
    dose_if_doubts_are_real: float | None = if_given()
    """The highest amount that the design would give if the DLTs in doubt counted. 0 if it would dose nobody."""
    settled_deaths: tuple[str, ...] = unless_it_is(())
    """In words: the doubts about a death that were settled, which takes no clinician."""
    losses: tuple[str, ...] = unless_it_is(())
    """The cautions under which a restored trial was released."""
    reopened: Reopening = Reopening()
    awaits_signature: bool = False
    """A reopening or `losses` restrained the dose when this decision was made. See `in_force.restraints`."""
    closure_is_news: bool = False
    """A dose has closed since the latest cohort before this decision's."""

    @classmethod
    def read_from_flags(cls, decision: Mapping[str, Any]) -> "OpenWarnings":
        """For a decision of 1.0.0, which kept them only in its flags' words."""
        messages: dict[str, list[str]] = {}
        for flag in decision["safety_flags"]:
            messages.setdefault(flag["code"], []).append(flag["message"])
        lifted = "".join(messages.get("exclusion_lifted", ()))
        ladder = (Dose(amount=each["amount"], unit=each["unit"], label=each["label"]) for each in decision["doses"])
        return cls(
            deviating_cohorts=[
                int(n) for text in messages.get("deviation", ()) for n in re.findall(r"^Cohort (\d+)", text)
            ],
            reopened=Reopening(
                doses=[dose for dose in ladder if f" {dose}" in lifted],
                trial_was="stopped" if lifted.endswith("the trial.") else None,
            ),
            closure_is_news="dose_excluded" in messages or "dose_closed" in messages,
        )
