"""CSV and its kin, as people save them."""

import csv
import re
from collections.abc import Iterator
from dataclasses import replace

from app.core.faults import InvalidInput
from app.edc.assembly import Assembly
from app.edc.cells import fault_at, refusal, trimmed
from app.edc.columns import Columns
from app.edc.encodings import decodes_as, marked_encoding, text_stream
from app.edc.limits import MAX_ROW_CHARACTERS
from app.edc.records import Listing
from app.edc.tables import Header, Row, find_header, read_table

_SEPARATORS = ",;\t|"
_LEGACY_ENCODING = "cp1252"
_LAST_SPREADSHEET_ROW = 1_048_576  # A spreadsheet may save every one of its empty rows.
_TEXT_FORMULA = re.compile(r'="([^"]*)"')  # How exporters keep a spreadsheet from turning 007 into 7.


def read_delimited(raw: bytes, assembly: Assembly) -> Listing:
    encoding, columns = _encoding(raw), Columns(assembly.mapping)
    headers = {mark: find_header(_rows(raw, encoding, mark, strict=False), columns) for mark in _SEPARATORS}
    separator = max(headers, key=lambda mark: headers[mark].fields)
    header = headers[separator]
    listing = read_table("csv", header, _rows(raw, encoding, separator, strict=True), assembly)
    doubts = []
    if encoding == _LEGACY_ENCODING and not all(f"{one.id}{one.reason}".isascii() for one in listing.records):
        doubts.append("The file is not UTF-8, and was read as Windows-1252. Check the accents in ids and reasons.")
    if _may_be_cut_off(raw, separator, header, columns):
        doubts.append(f"The file ends with a blank {header.names[-1]!r} and no line break. Check that it is whole.")
    return replace(listing, warnings=(*listing.warnings, *doubts))


def _encoding(raw: bytes) -> str:
    marked = marked_encoding(raw)
    for encoding in (marked,) if marked else ("utf-8", _LEGACY_ENCODING):
        if decodes_as(raw, encoding):
            return encoding
    raise refusal("The file is damaged, or is not text in UTF-8, UTF-16 or Windows-1252. Save it as CSV in UTF-8.")


def _may_be_cut_off(raw: bytes, separator: str, header: Header, columns: Columns) -> bool:
    ending = raw[-4:].replace(b"\0", b"")
    return ending.endswith(separator.encode()) and columns.field_of(header.names[-1]) in ("dlt", "evaluable")


def _rows(raw: bytes, encoding: str, separator: str, *, strict: bool) -> Iterator[Row]:
    stream, number, room = text_stream(raw, encoding), 0, MAX_ROW_CHARACTERS

    def lines() -> Iterator[str]:
        nonlocal room
        while line := stream.readline(room + 1):
            room -= len(line)
            if room < 0:
                raise csv.Error(f"it is longer than {MAX_ROW_CHARACTERS} characters")
            if "\0" in line:
                raise csv.Error("it holds a zero byte")
            yield line

    try:
        for number, row in enumerate(csv.reader(lines(), delimiter=separator, skipinitialspace=True, strict=strict), 1):
            room = MAX_ROW_CHARACTERS
            if number > _LAST_SPREADSHEET_ROW:
                raise refusal(f"The file has more than {_LAST_SPREADSHEET_ROW} lines.")
            if trimmed(joined := "".join(row)).strip("\x1a"):
                yield number, [_unwrapped(cell) for cell in row] if '="' in joined else row
    except csv.Error as error:
        # While separators are being tried, a wrong one may trip over a sound file.
        if strict:
            detail = f"it cannot be read ({error}). Look for a quotation mark that is not closed."
            raise InvalidInput(fault_at(("rows", number + 1), detail)) from None


def _unwrapped(cell: str) -> str:
    return match[1] if (match := _TEXT_FORMULA.fullmatch(cell)) else cell
