"""Finds the listing in an xlsx workbook."""

import io
import posixpath
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar

from app.core.faults import InvalidInput
from app.core.wording import some_of
from app.edc.limits import MAX_INFLATED_BYTES, MAX_WORKBOOK_PARTS
from app.edc.listings.sheets import Header, Sheet, find_header
from app.edc.reading.assembly import Assembly
from app.edc.reading.cells import quoted, refusal
from app.edc.reading.columns import Columns
from app.edc.reading.words import folded
from app.edc.reading.xml_events import Attributes, Handler, local_name, walk
from app.edc.records import Finding, Unread
from app.edc.xlsx.worksheets import SharedStrings, Styles, Worksheet

HandlerT = TypeVar("HandlerT", bound=Handler)

_WORKBOOK = "workbook.xml"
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
        self._folder = next((folder for folder in ("xl/", "") if folder + _WORKBOOK in self._parts), None)
        if self._folder is None:
            raise refusal("The file is a zip archive, but not an xlsx workbook. Send the listing as xlsx or CSV.")
        self._check_room(sum(part.file_size for part in self._parts.values()))

    def read(self, target: str, handler: HandlerT) -> HandlerT:
        part = self._parts[posixpath.normpath(posixpath.join(f"/{self._folder}", target)).lstrip("/").lower()]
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


def open_workbook(raw: bytes, assembly: Assembly) -> Sheet:
    try:
        return _find_listing(_Package(raw), assembly)
    except _DAMAGE:
        raise refusal("The workbook is damaged or cut off. Save it again as xlsx or CSV.") from None


def _find_listing(package: _Package, assembly: Assembly) -> Sheet:
    links = package.read("_rels/workbook.xml.rels", _Elements("Relationship")).found
    by_kind = {link["Type"].rpartition("/")[2]: link["Target"] for link in links}
    targets = {link["Id"]: link["Target"] for link in links if link["Type"].endswith("/worksheet")}
    strings = package.read(by_kind["sharedStrings"], SharedStrings()).strings if "sharedStrings" in by_kind else []
    styles = package.read(by_kind["styles"], Styles()) if "styles" in by_kind else Styles()
    sheets = [sheet for sheet in package.read("workbook.xml", _Elements("sheet")).found if sheet["id"] in targets]

    properties = package.read("workbook.xml", _Elements("workbookPr")).found
    is_1904 = any(each.get("date1904") in ("1", "true") for each in properties)

    columns, found = Columns(assembly.mapping), dict[str, tuple[Header, Worksheet]]()
    eligible = _eligible(sheets, assembly.mapping.sheet)
    for entry in (*eligible, *(each for each in sheets if each not in eligible)):
        try:
            sheet = package.read(targets[entry["id"]], Worksheet(strings, styles, counts_from_1904=is_1904))
        except InvalidInput as error:
            if entry not in eligible:
                assembly.doubt_about(
                    entry["name"], f"The worksheet {quoted(entry['name'])} is too large to look through."
                )
                continue
            advice = "If the listing is in another one, name that as the mapping's sheet."
            raise refusal(f"{error.faults[0].detail} That is the worksheet {quoted(entry['name'])}. {advice}") from None
        found[entry["name"]] = find_header(sheet.rows(), columns), sheet
    names = [entry["name"] for entry in eligible]
    listings = [name for name in names if found[name][0].is_a_listing]
    if len(listings) > 1 and not all(_lacks_a_field(found[name][0], columns) for name in listings):
        raise refusal(
            f"The worksheets {some_of([*map(quoted, listings)])} each hold a listing. Name one as the mapping's sheet."
        )
    chosen = max(names, key=lambda name: found[name][0].fields, default="")
    header, sheet = found.pop(chosen, (Header(0, 0, []), Worksheet((), styles)))
    for entry in sheets:
        if entry["name"] != chosen:
            assembly.leave_unread("sheet", entry["name"])
    if struck := [f"row {number}" for number in sheet.struck_rows if number > header.number]:
        words = f"Struck-through text was read like any other, in {some_of(struck)}. Delete it, or clear the format."
        assembly.findings.append(Finding("removed", words, holds=True))
    others = [
        replace(each, may_be_read=each.name in names and not assembly.is_ignored(each.name))
        for each in _naming_patients(found, columns, assembly)
    ]
    return Sheet("xlsx", header, sheet.rows, chosen if _lacks_a_field(header, columns) and others else "", others)


def _lacks_a_field(header: Header, columns: Columns) -> bool:
    return any(columns.absences(columns.candidates(header.names), "column"))


def worksheets_to_join(sheet: Sheet, assembly: Assembly) -> list[Sheet]:
    """Where no worksheet has all that is needed, each holds a form. Otherwise there is none to join."""
    joined = [each for each in sheet.others if each.may_be_read]
    if not (joined and _lacks_a_field(sheet.header, Columns(assembly.mapping))):
        return []
    for each in joined:
        assembly.unread.pop(Unread(kind="sheet", name=each.name), None)
    return [replace(sheet, others=[each for each in sheet.others if not each.may_be_read]), *joined]


def _naming_patients(
    sheets: dict[str, tuple[Header, Worksheet]], columns: Columns, assembly: Assembly
) -> Iterator[Sheet]:
    for name, (header, sheet) in sheets.items():
        fields = set(map(columns.field_of, header.names))
        if "subject" in fields:
            yield Sheet("xlsx", header, sheet.rows, name)
        elif header.fields > 1 and "dlt" in fields and not assembly.is_ignored(name):
            words = f"The worksheet {quoted(name)} has a DLT column, and no column that names its patients."
            assembly.findings.append(Finding("dlt", words, holds=True, columns=(name,)))


def _eligible(sheets: list[Attributes], wanted: str | None) -> list[Attributes]:
    if wanted is None:
        return [sheet for sheet in sheets if sheet.get("state", "visible") == "visible"]
    if named := [sheet for sheet in sheets if folded(sheet["name"]) == folded(wanted)]:
        return named
    raise refusal(f"There is no worksheet {wanted!r}, only {some_of([quoted(sheet['name']) for sheet in sheets])}.")
