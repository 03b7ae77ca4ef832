"""Finds the listing in an xlsx workbook."""

import io
import posixpath
import zipfile
import zlib
from typing import TypeVar

from app.edc.limits import MAX_INFLATED_BYTES, MAX_WORKBOOK_PARTS
from app.edc.listings.tables import Header, find_header, read_table
from app.edc.reading.assembly import Assembly, some_of
from app.edc.reading.cells import quoted, refusal
from app.edc.reading.columns import Columns
from app.edc.reading.words import folded
from app.edc.reading.xml_events import Attributes, Handler, local_name, walk
from app.edc.records import Listing
from app.edc.xlsx.worksheets import SharedStrings, Styles, Worksheet

HandlerT = TypeVar("HandlerT", bound=Handler)

_WORKBOOK = "xl/workbook.xml"
_DIRECTORY_ENTRY = b"PK\x01\x02"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, LookupError, ValueError, OverflowError, RuntimeError)


class _Elements(Handler):
    """The attributes of every element of one name."""

    def __init__(self, name: str) -> None:
        self._name = name
        self.found: list[Attributes] = []

    def start(self, tag: str, attributes: Attributes) -> bool:
        if local_name(tag) == self._name:
            self.found.append({local_name(name): value for name, value in attributes.items()})
            if len(self.found) > MAX_WORKBOOK_PARTS:
                raise refusal(f"The workbook has more than {MAX_WORKBOOK_PARTS} parts.")
        return False


class _Package:
    def __init__(self, raw: bytes) -> None:
        if raw.count(_DIRECTORY_ENTRY) > MAX_WORKBOOK_PARTS:
            raise refusal(f"The workbook has more than {MAX_WORKBOOK_PARTS} parts.")
        self._archive = zipfile.ZipFile(io.BytesIO(raw))
        self._parts = {part.filename.replace("\\", "/").lower(): part for part in self._archive.infolist()}
        self._room = MAX_INFLATED_BYTES
        if _WORKBOOK not in self._parts:
            raise refusal("The file is a zip archive, but not an xlsx workbook. Send the listing as xlsx or CSV.")
        self._check_room(sum(part.file_size for part in self._parts.values()))

    def read(self, target: str, handler: HandlerT) -> HandlerT:
        part = self._parts[posixpath.normpath(posixpath.join("/xl", target)).lstrip("/").lower()]
        # Counted at each reading, since many sheets can name the same part.
        self._check_room(part.file_size)
        self._room -= part.file_size
        if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("Other methods cannot be inflated within a bound.")
        with self._archive.open(part) as stream:
            walk(stream.read(part.file_size), handler)
        return handler

    def _check_room(self, size: int) -> None:
        if size > self._room:
            raise refusal(f"The workbook inflates to more than {MAX_INFLATED_BYTES >> 20} MB. Send only the listing.")


def read_workbook(raw: bytes, assembly: Assembly) -> Listing:
    try:
        header, sheet = _find_listing(_Package(raw), assembly)
    except _DAMAGE:
        raise refusal("The workbook is damaged or cut off. Save it again as xlsx or CSV.") from None
    return read_table("xlsx", header, sheet.rows, assembly)


def _find_listing(package: _Package, assembly: Assembly) -> tuple[Header, Worksheet]:
    links = package.read("_rels/workbook.xml.rels", _Elements("Relationship")).found
    by_kind = {link["Type"].rpartition("/")[2]: link["Target"] for link in links}
    targets = {link["Id"]: link["Target"] for link in links if link["Type"].endswith("/worksheet")}
    strings = package.read(by_kind["sharedStrings"], SharedStrings()).strings if "sharedStrings" in by_kind else []
    formats = package.read(by_kind["styles"], Styles()).formats if "styles" in by_kind else []
    sheets = [sheet for sheet in package.read("workbook.xml", _Elements("sheet")).found if sheet["id"] in targets]

    columns, listings = Columns(assembly.mapping), []
    best = Header(0, 0, []), Worksheet((), ())
    for entry in _eligible(sheets, assembly.mapping.sheet):
        sheet = package.read(targets[entry["id"]], Worksheet(strings, formats))
        header = find_header(sheet.rows(), columns)
        if header.is_a_listing:
            listings.append(quoted(entry["name"]))
        if header.fields > best[0].fields:
            best = header, sheet
    if len(listings) > 1:
        raise refusal(f"The worksheets {some_of(listings)} each hold a listing. Name one as the mapping's sheet.")
    return best


def _eligible(sheets: list[Attributes], wanted: str | None) -> list[Attributes]:
    if wanted is None:
        return [sheet for sheet in sheets if sheet.get("state", "visible") == "visible"]
    if named := [sheet for sheet in sheets if folded(sheet["name"]) == folded(wanted)]:
        return named
    raise refusal(f"There is no worksheet {wanted!r}, only {some_of([quoted(sheet['name']) for sheet in sheets])}.")
