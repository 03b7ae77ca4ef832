"""A SAS transport file, version 5 or 8, as SDTM is exchanged in.

The libraries for it need pandas, and lay the whole file out in memory before its size can be checked.
"""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from app.core.dates import Date, days_after
from app.edc.listings.sheets import Line
from app.edc.reading.cells import MissingCode, Number, refusal

SIGNATURE = b"HEADER RECORD*******"

_CARD = 80
_DATE_FORMAT = re.compile(rb"(?:DATE|YYMMDD.?|DDMMYY.?|MMDDYY.?|[EB]8601DA|IS8601DA) *")
_DATETIME_FORMAT = re.compile(rb"(?:DATETIME|DATEAMPM|DTDATE|[EB]8601D[TNZ]|IS8601D[TNZ]) *")
_SECONDS_A_DAY = 86_400
_EPOCH = Date(1960, 1, 1)


class _Variable(NamedTuple):
    name: str
    is_text: bool
    units_a_day: int
    """0 unless it is a date."""
    start: int
    length: int


def transport_rows(raw: bytes) -> Iterator[Line]:
    """The variables' names, and then the observations."""
    if not raw.startswith((SIGNATURE + b"LIBRARY ", SIGNATURE + b"LIBV8")):
        raise refusal("The SAS transport file is not of version 5 or 8. Write it with the XPORT engine.")
    if raw.count(SIGNATURE + b"MEMB") != 1:
        raise refusal("The SAS transport file must hold one dataset. Send each as a file of its own.")
    try:
        variables, first = _variables(raw)
    except (ValueError, struct.error):
        raise refusal("The SAS transport file is damaged or cut off.") from None
    width = max(each.start + each.length for each in variables)
    count = (len(raw) - first) // width
    if len(raw) % _CARD or raw[first + count * width :].strip(b" \0"):
        raise refusal("The SAS transport file is cut off.")
    yield 0, [each.name for each in variables]
    for index in range(count):
        # The last card is filled up with spaces, or by some writers with zero bytes.
        if (record := raw[first + index * width : first + (index + 1) * width]).strip(b" \0"):
            yield index + 1, [_value(each, record[each.start : each.start + each.length]) for each in variables]


def _variables(raw: bytes) -> tuple[list[_Variable], int]:
    """With where the observations begin."""
    size, count = int(raw[3 * _CARD + 74 : 3 * _CARD + 78]), int(raw[7 * _CARD + 54 : 7 * _CARD + 58])
    variables = []
    for at in range(8 * _CARD, 8 * _CARD + count * size, size):
        kind, _, length, _, name, _, shown_as, _, start = struct.unpack_from(">hhhh8s40s8s20si", raw, at)
        if start < 0 or not 0 < length <= (8 if kind == 1 else 32767):
            raise ValueError(name)
        long_name = _text(raw[at + 88 : at + 120]) if raw.startswith(SIGNATURE + b"LIBV8") else ""
        units = 1 if _DATE_FORMAT.fullmatch(shown_as) else _SECONDS_A_DAY * bool(_DATETIME_FORMAT.fullmatch(shown_as))
        variables.append(_Variable(long_name or _text(name), kind == 2, units, start, length))
    # Version 8 may have long labels in between.
    observations = raw.index(SIGNATURE + b"OBS", 8 * _CARD + count * size)
    if not variables or observations % _CARD:
        raise ValueError(observations)
    return variables, observations + _CARD


def _text(field: bytes) -> str:
    try:
        return field.rstrip(b" \0").decode()
    except UnicodeDecodeError:
        return field.rstrip(b" \0").decode("cp1252", errors="replace")


def _value(variable: _Variable, field: bytes) -> str:
    if variable.is_text:
        return _text(field)
    # IBM's floating point: a sign, a power of 16, and a fraction. A missing value is a letter or point, then zeros.
    fraction = int.from_bytes(field[1:].ljust(7, b"\0"), "big")
    if fraction == 0:
        return Number("0") if field[0] in (0, 0x80) else "" if field[:1] in b". " else MissingCode(f".{chr(field[0])}")
    value = fraction / 2**56 * 16.0 ** ((field[0] & 0x7F) - 64) * (-1 if field[0] & 0x80 else 1)
    if variable.units_a_day and abs(days := value // variable.units_a_day) < 400_000:
        return days_after(_EPOCH, int(days)).isoformat()
    return Number(f"{value:.15g}")
