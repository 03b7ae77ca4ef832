"""Whether an import ends a doubt that restrains the dose. To lack the doubt is not enough: it may be old or thin."""

import re
from collections.abc import Collection, Iterable

from app.edc.reading.cells import quoted
from app.edc.records import Listing
from app.trial.gate.facts import Doubt


def settles(doubt: Doubt, listing: Listing, missing: Collection[str], *, is_outdated: bool, has_reason: bool) -> bool:
    """`missing` are the stored subjects whom it does not list."""

    def is_about(columns: Iterable[str]) -> bool:
        return any(doubt.message.startswith(f"The column {quoted(name)}") for name in columns)

    if is_about(listing.ignored):
        return True
    names = (rf"(?<![\w-]){re.escape(name)}(?![\w-])|\d more\b" for name in missing)
    if doubt.is_death or any(re.search(name, doubt.message) for name in names):
        return False
    has_its_column = is_about([*listing.columns.values(), *(each.name for each in listing.unread)])
    return has_reason or (not is_outdated and (has_its_column or not doubt.message.startswith("The column")))
