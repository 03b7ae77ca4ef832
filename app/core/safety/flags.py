"""Which safety rules fired, each with its reason and its numbers."""

from app.core.position import Position
from app.core.safety.catalogue import RULES
from app.core.safety.rule import SafetyFlag
from app.core.safety.rules.exclusion import closure_flag


def safety_flags(position: Position, *, newly_excluded: bool) -> list[SafetyFlag]:
    flags = [flag for rule in RULES if (flag := rule.flag(position))]
    if newly_excluded and (closure := closure_flag(position)) not in flags:
        flags.insert(0, closure)
    return flags
