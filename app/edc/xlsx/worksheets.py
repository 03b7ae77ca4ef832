"""The cells of one xlsx worksheet.

Spreadsheet libraries are not used: the fast ones hand over a formula error as an empty cell, which would read as
pending, and lay out the whole sheet in memory before its size can be checked.
"""

import re
from collections.abc import Iterator, Sequence

from app.core.dates import Date, days_after
from app.edc.limits import MAX_FILLED_CELLS, MAX_ROWS, MAX_SHEET_AREA, MAX_TITLE_ROWS
from app.edc.listings.sheets import Line
from app.edc.reading.cells import (
    Merged,
    Number,
    Quantity,
    SerialDate,
    Unreadable,
    ZeroByFormula,
    quoted,
    refusal,
    trimmed,
)
from app.edc.reading.units import is_dose_unit
from app.edc.reading.xml_events import Attributes, Handler, local_name

_DATE_FORMAT_IDS = frozenset(map(str, [*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59), *range(71, 82)]))
_FORMAT_LITERALS = re.compile(r'"[^"]*"|[\\_*].|\[(?![hms]+\])[^\[\]]*\]|general', re.IGNORECASE)
_DATE = "date"
_REFERENCE = re.compile(r"([A-Z]{1,3})([0-9]{1,9})")


def _position(reference: str) -> tuple[int, int]:
    if not (match := _REFERENCE.fullmatch(reference.upper())):
        raise ValueError(reference)
    column = 0
    for letter in match[1]:
        column = column * 26 + ord(letter) - ord("A") + 1
    return int(match[2]), column


def _unescaped(text: str) -> str:
    return re.sub("_x(00[0-9A-Fa-f]{2})_", lambda match: chr(int(match[1], 16)), text) if "_x" in text else text


class SharedStrings(Handler):
    def __init__(self) -> None:
        self.strings: list[str] = []
        self._runs: list[str] = []
        self._phonetic = False

    def start(self, tag: str, attributes: Attributes) -> bool:
        self._phonetic |= local_name(tag) == "rPh"
        return local_name(tag) == "t" and not self._phonetic

    def end(self, tag: str, text: str) -> None:
        match local_name(tag):
            case "t":
                self._runs.append(text)
            case "rPh":
                self._phonetic = False
            case "si" | "is":
                self.strings.append(_unescaped("".join(self._runs)))
                self._runs = []


class Styles(Handler):
    """The number format of each style. It is all that tells a date from a number, or 007 from 7."""

    def __init__(self) -> None:
        self.formats: list[str] = []
        self._custom: dict[str, str] = {}
        self._in_cell_styles = False
        self._fonts_struck: list[bool] = []
        self.struck: set[int] = set()
        """The styles that strike their text through."""

    def start(self, tag: str, attributes: Attributes) -> bool:
        format_id = attributes.get("numFmtId", "0")
        match local_name(tag):
            case "numFmt":
                code = attributes.get("formatCode", "")[:255]
                is_date = re.search("[dmyhs]", _FORMAT_LITERALS.sub("", code), re.IGNORECASE)
                self._custom[format_id] = _DATE if is_date else code
            case "font" if not self.formats:
                self._fonts_struck.append(False)
            case "strike" if self._fonts_struck and not self.formats:
                self._fonts_struck[-1] = attributes.get("val") not in ("0", "false")
            case "cellXfs":
                self._in_cell_styles = True
            case "xf" if self._in_cell_styles:
                if any(self._fonts_struck[(font := int(attributes.get("fontId", 0))) : font + 1]):
                    self.struck.add(len(self.formats))
                self.formats.append(self._custom.get(format_id, _DATE if format_id in _DATE_FORMAT_IDS else ""))
        return False

    def end(self, tag: str, text: str) -> None:
        if local_name(tag) == "cellXfs":
            self._in_cell_styles = False


class Worksheet(Handler):
    """Raises ValueError or IndexError where the file breaks the format."""

    def __init__(self, strings: Sequence[str], styles: Styles, *, counts_from_1904: bool = False) -> None:
        self._epoch = Date(1904, 1, 1) if counts_from_1904 else Date(1899, 12, 30)
        self._strings, self._formats, self._struck = strings, styles.formats, styles.struck
        self.struck_rows: dict[int, None] = {}
        self._cells: dict[int, dict[int, str]] = {}
        self._filled = self._width = self._height = self._row = self._column = 0
        self._attributes: Attributes = {}
        self._inline = SharedStrings()
        self._value: str | None = None
        self._has_formula = False

    def rows(self) -> Iterator[Line]:
        for number, cells in sorted(self._cells.items()):
            yield number, [cells.get(column, "") for column in range(1, self._width + 1)]

    def start(self, tag: str, attributes: Attributes) -> bool:
        match local_name(tag):
            case "c":
                reference = attributes.get("r")
                self._row, self._column = _position(reference) if reference else (self._row, self._column + 1)
                self._attributes, self._value, self._has_formula = attributes, None, False
            case "v":
                return True
            case "row":
                self._row, self._column = int(attributes.get("r", self._row + 1)), 0
            case "f":
                self._has_formula = True
            case "mergeCell":
                self._merge(attributes.get("ref", ""))
            case _:
                return self._inline.start(tag, attributes)
        return False

    def end(self, tag: str, text: str) -> None:
        match local_name(tag):
            case "v":
                self._value = text
            case "c":
                if trimmed(content := self._content()):
                    self._put(self._row, self._column, content)
                    if self._struck and int(self._attributes.get("s", 0)) in self._struck:
                        self.struck_rows[self._row] = None
            case _:
                self._inline.end(tag, text)

    def _content(self) -> str:
        kind, value = self._attributes.get("t", "n"), self._value
        if self._inline.strings:
            return self._inline.strings.pop()
        if kind == "e":
            return Unreadable(f"the formula error {quoted(value or '')}")
        if kind == "str" and value is not None:
            return _unescaped(value)
        if not value:
            return Unreadable("a formula that was saved without its result") if self._has_formula else ""
        if kind == "s":
            return self._strings[int(value)]
        if kind == "b":
            return {"0": "FALSE", "1": "TRUE"}.get(value, value)
        number_format = self._formats[int(self._attributes.get("s", 0))] if self._formats else ""
        if kind == "d" or number_format == _DATE:
            return self._date(value, is_text=kind == "d")
        digits = f"{float(value):.15g}"
        if digits == "0" and self._has_formula:
            return ZeroByFormula(digits)
        if (shown := "".join(re.findall(r'"([^"]*)"', number_format.partition(";")[0])).strip()) and is_dose_unit(
            shown
        ):
            quantity = Quantity(digits)
            quantity.unit = shown
            return quantity
        return Number(digits.zfill(len(number_format)) if set(number_format) == {"0"} and digits.isdigit() else digits)

    def _date(self, value: str, *, is_text: bool) -> str:
        date = SerialDate(f"a date or time (stored as {quoted(value)})")
        date.date = (
            value[:10]
            if is_text or not 0 < float(value) < 400_000
            else days_after(self._epoch, int(float(value))).isoformat()
        )
        return date

    def _merge(self, reference: str) -> None:
        """A merged cell looks filled in every row, but only its first holds the value."""
        first, _, last = reference.partition(":")
        (top, left), (bottom, right) = _position(first), _position(last or first)
        if left not in self._cells.get(top, ()):
            return
        covered = Merged(f"part of the merged cells {reference}")
        covered.top, covered.text = top, self._cells[top][left] if left == right else ""
        for row in range(top, min(bottom, self._height) + 1):
            for column in range(left, min(right, self._width) + 1):
                if (row, column) != (top, left):
                    self._put(row, column, covered)

    def _put(self, row: int, column: int, content: str) -> None:
        self._filled += 1
        self._height, self._width = max(self._height, row), max(self._width, column)
        too_large = self._height > MAX_ROWS + MAX_TITLE_ROWS or self._height * self._width > MAX_SHEET_AREA
        if too_large or self._filled > MAX_FILLED_CELLS:
            raise refusal(
                f"A worksheet is too large: it reaches row {self._height} and column {self._width}. The limits are "
                f"{MAX_ROWS} rows, {MAX_FILLED_CELLS} filled cells and {MAX_SHEET_AREA} cells in all."
            )
        self._cells.setdefault(row, {})[column] = content
