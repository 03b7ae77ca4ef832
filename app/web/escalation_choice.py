"""A form's choice, for a time-to-event design, between its published settings and Doseward's cautious default."""

from typing import Any

from app.core.interval_design import IntervalDesign
from app.core.protocol import Protocol
from app.core.registry import DesignClass, registry
from app.core.rules import rules_for
from app.core.safety.rules.too_few_patients import NEEDED
from app.core.wording import counted, listed
from app.web.safety_fields import SAFETY_FIELDS

PUBLISHED, CAUTIOUS, INHERITED = "published", "cautious", "inherited"
SETTING = NEEDED.name
_ADDED_RULES = ("pause_on_known_dlts", "pool_lower_doses")


def first_choices() -> dict[str, str]:
    """As the API's default, so that a form left as it is never escalates with nobody evaluable."""
    return {f"escalation.{design.name}": CAUTIOUS for design in registry() if design.time_to_event}


def with_choice(safety: dict[str, Any], choice: str) -> dict[str, Any]:
    """A number that was typed for the setting stands."""
    return {SETTING: 0} | safety if choice == PUBLISHED else safety


def as_choice(safety: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """The choice, and the settings left to type, from which `with_choice` makes these."""
    if safety.get(SETTING) == 0:
        return PUBLISHED, {name: value for name, value in safety.items() if name != SETTING}
    return CAUTIOUS, safety


def pools_lower_doses(design: DesignClass) -> bool:
    """By default."""
    return issubclass(design, IntervalDesign)


def choice_in_words(protocol: Protocol) -> str:
    """From the protocol itself, whichever field set it. Empty if it is not a time-to-event design."""
    if not rules_for(protocol).design.time_to_event:
        return ""
    needed = NEEDED.of(protocol)
    wait = f"no escalation until the current dose has {counted(needed, 'evaluable patient')}"
    if needed == 0:
        chosen = "The published settings: escalation does not wait for a full cohort to be evaluable."
    elif needed == protocol.cohort_size:
        chosen = f"Doseward's cautious default, not the published settings: {wait}."
    else:
        chosen = f"Your own setting, not the published one: {wait}."
    added = (each.option for each in SAFETY_FIELDS if each.option.name in _ADDED_RULES)
    states = [f"\u201c{option.label}\u201d is {'on' if option.of(protocol) else 'off'}" for option in added]
    return f"{chosen} {listed(states)}."
