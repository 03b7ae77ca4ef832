"""Headings of the columns that are optional, so that a misread heading would go unnoticed."""

import re

from app.edc.reading.words import folded, squeezed

_ANSWERS = r"(?:yn|yesno|flag|fl|status)?"
_NOT = r"(?:not|non|un|in)"
_CLEAR = {
    "evaluable": re.compile(
        rf"(?:is)?(?:subject|patient)?(?:{_NOT}?(?:dlt)?|dlt{_NOT})evaluab(?:le|ility)(?:(?:for)?dlts?)?{_ANSWERS}"
    ),
    "backfill": re.compile(rf"(?:is)?backfill(?:ed|subject|patient)?{_ANSWERS}"),
}
_HINTS = {
    "evaluable": re.compile(
        rf"[eé]valuab|\b{_NOT}?(?:dlt ?)?eval ?(?:fl|flag|yn|dlt)\b|\b(?:dlt|not|non) ?eval\b|\beval$"
    ),
    "backfill": re.compile(r"back ?fill"),
}
_RESEMBLANCES = {
    "response": re.compile(r"respon(?!sib)|recist|remission|efficacy|\b(?:c?bor|orr|(?:best|ovrl|obj)?resp(?:fl)?)$"),
    "worst_grade": re.compile(r"grade|toxgr|ctcae|severity|aesev|\b(?:gr|g) ?2\b"),
}
_ABOUT_A_VALUE = re.compile(r"\b(?:date|day|days|duration|time|version|comments?|complete|evaluable)\b|(?:dtc?|dat)$")
_NEGATIVE = re.compile(r"(?:not|non) ?(?:dlt ?)?eval|\b(?:dlt)?(?:un|in)eval")
_ANY_NEGATION = re.compile(r"\b(?:not|non|un|exclu\w+)\b")


def clear_field(heading: str) -> str | None:
    text = squeezed(heading)
    return next((field for field, pattern in _CLEAR.items() if pattern.fullmatch(text)), None)


def hinted_field(heading: str) -> str | None:
    text = _words(heading)
    # A REDCap form may be named after its topic, and its status is no answer.
    if text.endswith(" complete"):
        return None
    return next((field for field, pattern in _HINTS.items() if pattern.search(text)), None)


def resembles(field: str, heading: str) -> bool:
    text = _words(heading)
    return _RESEMBLANCES[field].search(text) is not None and not _ABOUT_A_VALUE.search(text)


def is_negative(field: str, heading: str) -> bool:
    """Whether a yes under this heading means not evaluable."""
    if field != "evaluable":
        return False
    if clear_field(heading):
        return re.search(rf"{_NOT}(?:dlt)?eval", squeezed(heading)) is not None
    return _NEGATIVE.search(_question(heading)) is not None


def reads_both_ways(field: str, heading: str) -> bool:
    """As "Evaluable / not evaluable" and "Excluded from the evaluable set" do. Only a mapping can name these."""
    if field != "evaluable" or clear_field(heading):
        return False
    question = _question(heading)
    if is_negative(field, heading):
        return question.count("eval") > 1
    return _ANY_NEGATION.search(question) is not None


def _question(heading: str) -> str:
    """Without a legend, as in "Evaluable (0 = not evaluable)", or a form's name, as in EVAL.NOTEVAL."""
    text = folded(heading)
    for part in (re.sub(r"[(\[].*", "", text), text.rpartition(".")[2]):
        if "eval" in part:
            text = min(text, part, key=len)
    return _words(text)


def _words(heading: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", folded(heading)))
