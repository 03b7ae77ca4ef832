"""Finds the safety rules in `rules/`."""

import pkgutil
from collections.abc import Iterable, Iterator
from importlib import import_module
from inspect import isabstract

from app.core.safety import rules
from app.core.safety.rule import Ending, Limit, Rule


def _found() -> Iterator[Rule]:
    for module_info in pkgutil.iter_modules(rules.__path__):
        module = import_module(f"{rules.__name__}.{module_info.name}")
        for value in vars(module).values():
            is_own = isinstance(value, type) and value.__module__ == module.__name__
            if is_own and issubclass(value, Rule) and not isabstract(value):
                yield value()


RULES = tuple(sorted(_found(), key=lambda rule: rule.rank))
LIMITS = tuple(rule for rule in RULES if isinstance(rule, Limit))
ENDINGS = tuple(rule for rule in RULES if isinstance(rule, Ending))
OPTIONS = tuple(option for rule in RULES for option in rule.options)
ENDING_CODES = frozenset(rule.code for rule in ENDINGS)
LASTING_ENDINGS = frozenset(rule.code for rule in ENDINGS if rule.is_lasting)
TOXICITY_ENDINGS = frozenset(rule.code for rule in ENDINGS if rule.is_for_toxicity)


def is_stop_for_no_admissible_dose(codes: Iterable[str], *, seeks_obd: bool) -> bool:
    """By a design that weighs responses, and by no rule on toxicity: so perhaps for lack of response."""
    return seeks_obd and TOXICITY_ENDINGS.intersection(codes) == {"design_stop"}
