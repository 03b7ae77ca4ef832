"""CSV in which text can never become a formula."""

import csv
import io
import re
from collections.abc import Iterable

# A spreadsheet may skip spaces and quotes, read full-width signs as the ASCII ones, and, in a locale that
# does not split at commas, start a new cell at a semicolon, a tab or a line break.
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[^\S\t\r\n]*\"*[=+\-@\uff1d\uff0b\uff0d\uff20])")


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    return _FORMULA_START.sub(r"\1'", value) if isinstance(value, str) else value


def to_csv(header: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    output = io.StringIO()
    writer = csv.writer(output)
    writer.writerow(header)
    writer.writerows(map(_cell, row) for row in rows)
    return output.getvalue()
