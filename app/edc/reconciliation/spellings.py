"""Ids that may be one patient's, written in two ways."""

import re
from functools import lru_cache

from app.core.subjects import subject_key

_PART = re.compile(r"\d+|[^\W\d_]+|[^\w\s\-\u2010-\u2015\u2212./:,'\u2019]")
_WHOLE_AS_DECIMAL = re.compile(r"^(\d+)[.,]0+$")
_DECIMAL = re.compile(r"(\d+)[.,](\d+)")

Spelling = tuple[str, ...]


def spelling(subject_id: str) -> Spelling:
    """The same for ids that no trial would give to two patients: 001-03 and 1-3, or 007, 7 and 7.0."""
    return tuple(part.lstrip("0") or "0" for part in _parts(subject_id)) or (subject_key(subject_id),)


def may_be_respelled(one: str, other: str) -> bool:
    """A weaker likeness: 00103 may be 001-03, and 1.1 is what a spreadsheet makes of 1.10."""
    parts = _parts(one), _parts(other)
    # With a separator in each, 1-11 and 11-1 are plainly two patients.
    if len(parts[0]) != len(parts[1]) and "".join(parts[0]).lstrip("0") == "".join(parts[1]).lstrip("0"):
        return True
    return _as_number(one) is not None and _as_number(one) == _as_number(other)


@lru_cache(maxsize=4096)  # Each new id is compared with each missing one.
def _parts(subject_id: str) -> tuple[str, ...]:
    return tuple(_PART.findall(_WHOLE_AS_DECIMAL.sub(r"\1", subject_key(subject_id))))


@lru_cache(maxsize=4096)
def _as_number(subject_id: str) -> tuple[str, str] | None:
    match = _DECIMAL.fullmatch(subject_key(subject_id))
    return (match[1].lstrip("0"), match[2].rstrip("0")) if match else None
