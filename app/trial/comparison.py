"""Where what was logged differs from what today's rules give."""

import re
from collections.abc import Collection, Iterator
from math import isclose
from typing import Any, NamedTuple

from app.core.safety.catalogue import RULES
from app.trial.happenings import Data

# Figures are sums of logarithms, whose last digits differ between machines and library versions.
TOLERANCE = 1e-6
# Wording and versions may change in a later release while the decision stays the same. The hash covers them.
_NOT_RECOMPUTED = re.compile(r".*/(explanation|message|ends_by|software_version|rules_version)|/design/version")
_SINCE = {rule.code: rule.since for rule in RULES}
# What a decision carries over from the one before it depends on the rules of its time.
_CARRIED_FIELDS = ("safety_flags", "changed_decisions", "open_warnings", "in_force", "advice")
_CARRIED_FLAGS = ("dose_excluded", "dose_closed")


class Difference(NamedTuple):
    path: str
    text: str
    is_absence: bool = False
    """The log lacks a field, as that of an older release would."""


def differences(logged: Any, expected: Any, path: str = "") -> Iterator[Difference]:
    if isinstance(logged, dict) and isinstance(expected, dict):
        for key in {**expected, **logged}:
            inner = f"{path}/{key}"
            if key not in expected:
                yield Difference(inner, f"The log has {inner}, which this release does not know.")
            elif key not in logged:
                yield Difference(inner, f"The log lacks {inner}.", is_absence=True)
            elif not _NOT_RECOMPUTED.fullmatch(inner):
                yield from differences(logged[key], expected[key], inner)
    elif isinstance(logged, list) and isinstance(expected, list) and len(logged) == len(expected):
        for index, pair in enumerate(zip(logged, expected, strict=True)):
            yield from differences(*pair, f"{path}/{index}")
    elif not _agree(logged, expected):
        yield Difference(path, f"The log has {path} = {str(logged)[:200]}, but the rules give {str(expected)[:200]}.")


def _agree(logged: Any, expected: Any) -> bool:
    if isinstance(expected, float) and type(logged) in (int, float):
        return isclose(logged, expected, rel_tol=TOLERANCE, abs_tol=TOLERANCE)
    return isinstance(logged, bool) == isinstance(expected, bool) and logged == expected


def differences_of_substance(older: Data, today: Data, raised: Collection[str] = ()) -> Iterator[str]:
    """Between two decisions, leaving out the fields and informative flags that the older could not have had.

    `raised` are the warnings that the decision's own change gave rise to.
    """
    then, now = (
        {name: value for name, value in each.items() if name not in _CARRIED_FIELDS} for each in (older, today)
    )
    yield from (difference.text for difference in differences(then, now) if not difference.is_absence)

    def flags(decision: Data) -> list[str]:
        version = older.get("rules_version", 1)
        return sorted(
            {
                flag["code"] + " (overrode)" * flag["overrode"]
                for flag in decision["safety_flags"]
                if flag["overrode"] or flag["code"] in raised or _was_always_shown(flag["code"], version)
            }
        )

    yield from (difference.text for difference in differences(flags(older), flags(today), "/safety_flags"))


def _was_always_shown(code: str, version: int) -> bool:
    return code in _SINCE and _SINCE[code] <= version and code not in _CARRIED_FLAGS
