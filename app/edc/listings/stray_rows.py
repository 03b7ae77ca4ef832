"""Subjects' rows where no reader would look: above the header, or inside a cell."""

import re
from collections.abc import Iterator, Mapping, Sequence

from app.edc.reading.cells import Cell, quoted, trimmed
from app.edc.reading.columns import Column
from app.edc.reading.values import BadValue, Meanings
from app.edc.reading.words import folded

SEPARATORS = ",;\t|"

_TELLING_FIELDS = ("cohort", "dose", "dose_level", "dlt", "evaluable")
_LINE_BREAK = re.compile(r"\r\n|[\r\n]")


class StrayRows:
    def __init__(self, columns: Mapping[str, Column], width: int, meanings: Meanings) -> None:
        self._columns, self._width, self._meanings = columns, width, meanings

    def reads_as_data(self, row: Sequence[str]) -> bool:
        fields = set(self._understood(row))
        if fields != {"dlt"}:
            return len(fields) >= 2
        # The word DLT alone is more likely a heading than an answer.
        return bool(self._text(row, "subject")) and folded(self._text(row, "dlt")) != "dlt"

    def swallowed(self, row: Sequence[str]) -> str | None:
        """The start of a row that a pair of stray quotes has made part of a cell."""
        if not _LINE_BREAK.search("".join(row)):
            return None
        # Any separator, since a workbook may have been made from such a text file.
        for separator in SEPARATORS:
            full = [line for line in _lines(row, separator) if len(line) >= self._width]
            # A sound row fills one line at most, wherever its note breaks.
            for index, line in enumerate(full if len(full) > 1 else ()):
                # A separator in the note moves the cells after it.
                is_data = self.reads_as_data(line) or self.reads_as_data(line[-self._width :])
                if is_data and (index or not self.reads_as_data(row)):
                    return quoted(trimmed(line[0]))
        return None

    def _text(self, row: Sequence[str], field: str) -> str:
        column = self._columns.get(field)
        return trimmed(row[column.position]) if column and column.position < len(row) else ""

    def _understood(self, row: Sequence[str]) -> Iterator[str]:
        for field in _TELLING_FIELDS:
            if text := self._text(row, field):
                try:
                    self._meanings.read(field, Cell(text, ()))
                except BadValue:
                    continue
                yield field


def _lines(row: Sequence[str], separator: str) -> list[list[str]]:
    """The row as it would have been read without the quotes around its line breaks."""
    lines: list[list[str]] = [[]]
    for cell in row:
        first, *rest = _LINE_BREAK.split(cell)
        lines[-1].extend(first.split(separator) if rest else [first])
        lines.extend(line.split(separator) for line in rest)
    return lines
