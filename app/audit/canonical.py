"""The RFC 8785 form of a JSON value.

The `rfc8785` package is the authority, but is slow. So orjson writes the values on which the two cannot differ.
"""

from typing import Any

import orjson
import rfc8785

_WRITTEN_ALIKE = frozenset({str, int, bool, type(None)})


def canonical_json(value: Any) -> bytes:
    """Raises ValueError for what has no such form."""
    try:
        return orjson.dumps(_prepared(value), option=orjson.OPT_SORT_KEYS | orjson.OPT_STRICT_INTEGER)
    except TypeError:
        return rfc8785.dumps(value)


def _prepared(value: Any) -> Any:
    kind = type(value)
    if kind is float:
        # Outside this range they write exponents differently, and a whole number loses its ".0".
        if 1e-4 <= abs(value) < 1e15 or value == 0:
            return int(value) if value.is_integer() else value
    elif kind is list or kind is tuple:
        return [item if type(item) in _WRITTEN_ALIKE else _prepared(item) for item in value]
    elif kind is dict and "".join(value).isascii():  # Other keys are sorted by their UTF-16 form.
        return {key: item if type(item) in _WRITTEN_ALIKE else _prepared(item) for key, item in value.items()}
    return orjson.Fragment(rfc8785.dumps(value))
