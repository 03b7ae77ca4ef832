"""A decision in words. Here: numbers and lists as a physician reads them."""

from collections.abc import Sequence

import numpy as np

OUTCOME_WORDS = {"no_dlt": "no DLT", "dlt": "DLT", "pending": "pending", "not_evaluable": "not evaluable"}


def number(value: float) -> str:
    """A decimal in full, with no exponent and no trailing zero."""
    return np.format_float_positional(value, trim="-")


def percent(probability: float, *, beside: float | None = None) -> str:
    """One decimal, or more where rounding would make it look equal to the bound it stands beside."""
    if 0 < probability < 0.0005:
        return "under 0.1%"
    if 0.9995 <= probability < 1 and (beside or 0) < 0.999:
        return "over 99.9%"
    digits = 1
    while beside is not None and digits < 7 and _rounded(probability, digits) == _rounded(beside, digits):
        digits += 1
    return f"{_rounded(probability, digits if digits < 7 else 1)}%"


def _rounded(probability: float, digits: int) -> str:
    return number(round(float(probability) * 100, digits))


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def some_of(names: Sequence[str], most: int = 20) -> str:
    rest = len(names) - most
    return listed([*names[:most], f"{rest} more"] if rest > 0 else names)


def listed(items: Sequence[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"
