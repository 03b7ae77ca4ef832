"""Units, as headings and cells spell them. Nothing is ever converted."""

import re

from app.edc.reading.words import folded, squeezed

_UNIT = (
    r"(?:[munpk\u03bc]?g|mcg|(?:milli|micro|nano)?grams?|[mu\u03bc]?l|[mk]?i?u|units?|c?gy|[kmg]bq|mci|[mu\u03bc]?mol"
    r"|cells|hours?|weeks?|wks?|months?|years?|days?)"
)
# Doses are given in both, a thousand million times apart. MG can only be milligrams.
_MILLI_OR_MEGA = re.compile(r"m(?:i?u|bq)\b", re.IGNORECASE)
_BRACKETED = re.compile(r"(.*?) ?[(\[]([^()\[\]]+)[)\]]")
_STARTS_AS_UNIT = re.compile(rf"(?:in )?(?:{_UNIT}(?![a-z])|x? ?10|1e)")
_SUFFIXED = re.compile(rf"(.+?)[ _,]+(?:in )?({_UNIT}(?:[ _/]+(?:per[ _])?(?:kg|m2|m\^2|day|d|h|ml))*)")


def split_unit(heading: str) -> tuple[str, str | None]:
    """`Dose (mg)` and `dose_mg` are both `dose` in `mg`."""
    text = folded(heading)
    match = _BRACKETED.fullmatch(text) or _SUFFIXED.fullmatch(text)
    if match is None:
        return text, None
    unit = match[2].removeprefix("in ")
    as_written = re.findall(re.escape(unit), heading, re.IGNORECASE)
    return match[1], as_written[-1] if as_written and _MILLI_OR_MEGA.match(unit) else unit


def looks_like_unit(text: str) -> bool:
    return _STARTS_AS_UNIT.match(folded(text)) is not None


def same_unit(one: str, other: str) -> bool:
    differs_in_scale = _MILLI_OR_MEGA.match(one) and _MILLI_OR_MEGA.match(other) and one[0] != other[0]
    return _spelling(one) == _spelling(other) and not differs_in_scale


def is_dose_unit(text: str) -> bool:
    return looks_like_unit(text) and not re.match("hour|week|wk|month|year|day", folded(text))


def _spelling(unit: str) -> str:
    text = re.sub(r"[ _]per[ _]", "/", folded(unit)).replace("\u03bc", "u").replace("mcg", "ug")
    return squeezed(text) or text
