"""CSV in which text can never become a formula."""

import csv
import io
import unicodedata
from collections.abc import Iterable


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    return value if not isinstance(value, str) else _inert(value)


def _inert(text: str) -> str:
    # A spreadsheet skips leading spaces, and some read full-width signs as the ASCII ones.
    start = unicodedata.normalize("NFKC", text).lstrip()[:1]
    return f"'{text}" if start and start in "=+-@" else text


def to_csv(header: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    output = io.StringIO()
    writer = csv.writer(output)
    writer.writerow(header)
    writer.writerows(map(_cell, row) for row in rows)
    return output.getvalue()
