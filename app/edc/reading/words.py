"""The words for yes and no."""

import re
import unicodedata

YES = frozenset({"1", "y", "yes", "t", "true", "checked", "ja", "oui", "si", "sí", "sì", "wahr", "vrai"})
NO = frozenset({"0", "n", "no", "f", "false", "unchecked", "nein", "nee", "non", "falsch", "faux"})
PENDING = frozenset({"", "pending"})
# No mapping may turn these into an answer.
UNKNOWN = frozenset(
    {"na", "n/a", "nan", "null", ".", "-", "?", "nk", "nd", "u", "unk", "unknown", "not known", "missing", "tbd"}
    | {"not done", "not assessed", "not reported", "not available", "not yet", "ongoing"}
)
# What statistics packages write in an empty cell. Any other code says that there is a value, and that it is not known.
NO_VALUE = frozenset({"", "na", "n/a", "nan", "null", ".", "-"})
NOT_EVALUABLE = frozenset({"not evaluable", "not_evaluable", "non-evaluable", "unevaluable", "inevaluable"})

# These answer one question only: "No DLT" under Evaluable is a value in the wrong column.
YES_OF = {"dlt": {"dlt"}, "evaluable": {"evaluable"}, "backfill": {"backfill"}, "response": {"response"}}
NO_OF = {
    "dlt": {"no dlt", "no_dlt"},
    "evaluable": {"not evaluable", "not_evaluable"},
    "backfill": {"not backfill"},
    "response": {"no response"},
}


def folded(text: str) -> str:
    """The text without what people vary freely: case, width, spacing and invisible characters."""
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFKC", text) if unicodedata.category(c) != "Cf")
    return " ".join(text.casefold().split())


def as_word(text: str) -> str:
    # Statistics packages write the code 1 as 1.0 once a column has a gap.
    return re.sub(r"^([0-9])[.,]00?$", r"\1", folded(text))


def squeezed(text: str) -> str:
    return "".join(filter(str.isalnum, folded(text)))
