"""The one place that reads JSON from outside."""

import json
from typing import Any

from app.core.faults import Fault, InvalidInput

MAX_JSON_BYTES = 1_000_000
MAX_NESTING = 16
# Every object may hold several faults, and listing them takes far longer than parsing.
MAX_CONTAINERS = 5000
MAX_VALUES = 50_000


def _unreadable(detail: str) -> InvalidInput:
    return InvalidInput(Fault((), detail))


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    # Parsers keep the last of two values, which would be a guess at what was meant.
    document: dict[str, Any] = {}
    for key, value in pairs:
        if key in document:
            raise _unreadable(f"The field {key[:64]!r} is given twice in one object.")
        document[key] = value
    return document


def _integer(digits: str) -> int:
    if len(digits) > 30:
        raise _unreadable(f"The number that starts {digits[:12]} is too long.")
    return int(digits)


def decode_json_text(raw: bytes) -> str:
    """UTF-8, 16 or 32, with or without a byte-order mark."""
    try:
        return raw.decode(json.detect_encoding(raw))
    except UnicodeDecodeError as error:
        raise _unreadable(f"Byte {error.start} is not valid {error.encoding.upper()}. Save it as UTF-8.") from None


def read_json(raw: bytes | str, *, any_size: bool = False) -> Any:
    """NaN passes, for its field to refuse by name."""
    text = raw if isinstance(raw, str) else decode_json_text(raw)
    too_deep = _unreadable(f"The JSON is nested deeper than the limit of {MAX_NESTING} levels.")
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats, parse_int=_integer)
    except json.JSONDecodeError as error:
        raise _unreadable(f"Not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}.") from None
    except RecursionError:
        raise too_deep from None
    layer, containers_seen, values_seen = [document], 0, 0
    for _ in range(MAX_NESTING + 1):
        containers = [value for value in layer if isinstance(value, dict | list)]
        containers_seen, values_seen = containers_seen + len(containers), values_seen + len(layer)
        if not any_size and (containers_seen > MAX_CONTAINERS or values_seen > MAX_VALUES):
            raise _unreadable(
                f"The JSON passes the limit of {MAX_CONTAINERS} objects and lists, or {MAX_VALUES} values."
            )
        if not containers:
            return document
        layer = [child for value in containers for child in (value.values() if isinstance(value, dict) else value)]
    raise too_deep
