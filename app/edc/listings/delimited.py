"""CSV and its kin, as people save them."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TextIO

from app.core.faults import Fault, InvalidInput, refuse
from app.edc.limits import MAX_ROW_CHARACTERS
from app.edc.listings.sheets import Header, Line, Sheet, find_header, source_of
from app.edc.listings.stray_rows import SEPARATORS
from app.edc.reading.assembly import Assembly
from app.edc.reading.cells import fault_at, quoted, refusal, trimmed
from app.edc.reading.columns import Columns
from app.edc.reading.encodings import decodes_as, marked_encoding, text_stream
from app.edc.records import Listing
from app.edc.screening.intake import read_source

_LEGACY_ENCODING = "cp1252"
# Western text has no long runs of accents, as other scripts do, nor the byte pairs of UTF-8.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2-\xc5][\x80-\xbf]")
_LAST_SPREADSHEET_ROW = 1_048_576  # A spreadsheet may save every one of its empty rows.
_TEXT_FORMULA = re.compile(r'="([^"]*)"')  # How exporters keep a spreadsheet from turning 007 into 7.


def _opened(raw: bytes, columns: Columns) -> tuple[Sheet, str, str]:
    """With its encoding and separator."""
    encoding = _encoding(raw)
    headers = {mark: find_header(_readable_rows(raw, encoding, mark), columns) for mark in SEPARATORS}
    separator = max(
        headers, key=lambda mark: (headers[mark].fields, raw[:4096].count(mark.encode()) * (not headers[mark].fields))
    )
    return Sheet("csv", headers[separator], lambda: _rows(raw, encoding, separator)), encoding, separator


def open_delimited(raw: bytes, assembly: Assembly) -> Sheet:
    return _opened(raw, Columns(assembly.mapping))[0]


def read_delimited(raw: bytes, assembly: Assembly) -> Listing:
    columns = Columns(assembly.mapping)
    sheet, encoding, separator = _opened(raw, columns)
    header, listing = sheet.header, read_source(source_of(sheet, assembly), assembly)
    warnings = []
    if encoding == _LEGACY_ENCODING and (accented := _accented_texts(listing)):
        refuse(_garbled(accented))
        warnings.append("The file is not UTF-8, and was read as Windows-1252. Check the accents in ids and reasons.")
    if _may_be_cut_off(raw, separator, header, columns):
        warnings.append(f"The file ends with a blank {header.names[-1]!r} and no line break. Check that it is whole.")
    return replace(listing, warnings=(*listing.warnings, *warnings))


def _encoding(raw: bytes) -> str:
    marked = marked_encoding(raw)
    for encoding in (marked,) if marked else ("utf-8", _LEGACY_ENCODING):
        if decodes_as(raw, encoding):
            return encoding
    raise refusal("The file is damaged, or is not text in UTF-8, UTF-16 or Windows-1252. Save it as CSV in UTF-8.")


def _accented_texts(listing: Listing) -> list[tuple[str, str]]:
    texts = ((record.place, text) for record in listing.records for text in (record.id, record.reason))
    return [(place, text) for place, text in texts if text and not text.isascii()]


def _garbled(texts: list[tuple[str, str]]) -> Iterator[Fault]:
    """A garbled id would be stored as a second patient."""
    for place, text in texts:
        if _NOT_WESTERN.search(text.encode(_LEGACY_ENCODING, errors="replace")):
            yield Fault((), f"{quoted(text)} in {place} is in an unknown or mixed encoding. Save the file as UTF-8.")


def _may_be_cut_off(raw: bytes, separator: str, header: Header, columns: Columns) -> bool:
    ending = raw[-4:].replace(b"\0", b"")
    return ending.endswith(separator.encode()) and columns.field_of(header.names[-1]) in ("dlt", "evaluable")


def _readable_rows(raw: bytes, encoding: str, separator: str) -> Iterator[Line]:
    # While separators are being tried, a wrong one may trip over a sound file.
    with suppress(InvalidInput):
        yield from _rows(raw, encoding, separator)


def _rows(raw: bytes, encoding: str, separator: str) -> Iterator[Line]:
    number = 0
    try:
        for number, row in enumerate(_records(text_stream(raw, encoding), separator), start=1):
            if number > _LAST_SPREADSHEET_ROW:
                raise refusal(f"The file has more than {_LAST_SPREADSHEET_ROW} lines.")
            if trimmed(joined := "".join(row)).strip("\x1a"):
                yield number, [_unwrapped(cell) for cell in row] if '="' in joined else row
    except csv.Error as error:
        detail = f"it cannot be read ({error}). Look for a quotation mark that is not closed."
        raise InvalidInput(fault_at(("rows", number + 1), detail)) from None


def _records(stream: TextIO, separator: str) -> Iterator[list[str]]:
    """Strict about quotes only where a stray one could swallow the rows after it."""
    taken: list[str] = []

    def lines() -> Iterator[str]:
        room = 0
        while line := stream.readline(MAX_ROW_CHARACTERS + 1):
            room = (room if taken else MAX_ROW_CHARACTERS) - len(line)
            if room < 0:
                raise csv.Error(f"it is longer than {MAX_ROW_CHARACTERS} characters")
            taken.append(line)
            yield line

    reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True, strict=True)
    while True:
        taken.clear()
        try:
            yield next(reader)
        except StopIteration:
            return
        except csv.Error:
            if len(taken) != 1:
                raise
            row = next(csv.reader([taken[0].rstrip("\r\n") + "\n"], delimiter=separator, skipinitialspace=True))
            if row[-1].endswith("\n"):  # The line ended inside quotes.
                raise
            yield row


def _unwrapped(cell: str) -> str:
    return match[1] if (match := _TEXT_FORMULA.fullmatch(cell)) else cell
