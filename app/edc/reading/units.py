"""Units, as headings and cells spell them. Nothing is ever converted."""

import re

from app.edc.reading.words import folded, squeezed

_UNIT = (
    r"(?:[munpk\u03bc]?g|mcg|(?:milli|micro|nano)?grams?|[mu\u03bc]?l|[mk]?i?u|units?|c?gy|[kmg]bq|mci|[mu\u03bc]?mol"
    r"|cells|hours?|weeks?|wks?|months?|years?|days?)"
)
_BRACKETED = re.compile(r"(.*?) ?[(\[]([^()\[\]]+)[)\]]")
_STARTS_AS_UNIT = re.compile(rf"(?:in )?(?:{_UNIT}(?![a-z])|x? ?10|1e)")
_SUFFIXED = re.compile(rf"(.+?)[ _,]+(?:in )?({_UNIT}(?:[ _/]+(?:per[ _])?(?:kg|m2|m\^2|day|d|h|ml))*)")


def split_unit(heading: str) -> tuple[str, str | None]:
    """`Dose (mg)` and `dose_mg` are both `dose` in `mg`."""
    text = folded(heading)
    match = _BRACKETED.fullmatch(text) or _SUFFIXED.fullmatch(text)
    return (match[1], match[2].removeprefix("in ")) if match else (text, None)


def looks_like_unit(text: str) -> bool:
    return _STARTS_AS_UNIT.match(folded(text)) is not None


def same_unit(one: str, other: str) -> bool:
    return _spelling(one) == _spelling(other)


def _spelling(unit: str) -> str:
    text = re.sub(r"[ _]per[ _]", "/", folded(unit)).replace("\u03bc", "u").replace("mcg", "ug")
    return squeezed(text) or text
