"""Recognises a file by its content, since names and media types are often wrong."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from app.core.dates import Date
from app.core.doses import Dose
from app.core.faults import Fault, InvalidInput
from app.edc.datasets.dataset_json import dataset_rows
from app.edc.datasets.sas_transport import SIGNATURE, transport_rows
from app.edc.limits import MAX_DATASET_JSON_BYTES, MAX_FILES, MAX_IMPORT_BYTES, MAX_WORKBOOKS
from app.edc.listings.delimited import open_delimited, read_delimited
from app.edc.listings.joined import joined_source
from app.edc.listings.sheets import Sheet, find_header, source_of
from app.edc.mapping import FieldMapping
from app.edc.reading.assembly import Assembly
from app.edc.reading.cells import quoted, refusal
from app.edc.reading.columns import Columns
from app.edc.reading.encodings import CHUNK, marked_encoding
from app.edc.records import Format, Listing, Stored
from app.edc.screening.intake import read_source

__all__ = ["MAX_FILES", "MAX_IMPORT_BYTES", "File", "is_odm", "open_tables", "read_files", "read_listing"]

_ACCEPTED = "Send a listing as CSV, TSV, xlsx, SAS transport or Dataset-JSON, or an export as ODM 1.3."
_SIGNATURES = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook (xls), or one with a password",
    b"%PDF": "a PDF",
    b"\x1f\x8b": "compressed with gzip",
    b"{\\rtf": "an RTF document",
}
_HTML = re.compile(r"<(?:!doctype\s+html|html|head|body|table|meta)\b", re.IGNORECASE)
_JSON = re.compile(r'\{\s*["}]|\[\s*[\[\]{"]')
_XML = re.compile(r"<[?!]|<[\w:.-]+(?:\s+[\w:.-]+\s*=|\s*/?>)")


class File(NamedTuple):
    name: str
    raw: bytes


def read_listing(raw: bytes, mapping: FieldMapping, doses: Sequence[Dose]) -> Listing:
    return read_files([File("", raw)], mapping, doses)


def read_files(
    files: Sequence[File],
    mapping: FieldMapping,
    doses: Sequence[Dose],
    cut_off: Date | None = None,
    stored: Stored | None = None,
) -> Listing:
    """Several are joined by subject. Raises one InvalidInput with every fault that was found."""
    _check_size(files)
    assembly = Assembly(mapping, doses, cut_off, stored)
    if len(files) > 1:
        return read_source(joined_source(open_tables(files, assembly), assembly), assembly)
    kind = _kind_of(raw := files[0].raw)
    if kind == "odm":
        from app.edc.odm.subjects import read_odm

        return read_odm(raw, assembly)
    if kind == "csv":
        return read_delimited(raw, assembly)
    sheet = _table(raw, assembly)
    if sheet.others:
        from app.edc.xlsx.workbooks import worksheets_to_join

        if forms := worksheets_to_join(sheet, assembly):
            return read_source(joined_source(forms, assembly), assembly)
    return read_source(source_of(sheet, assembly), assembly)


def open_tables(files: Sequence[File], assembly: Assembly) -> list[Sheet]:
    _check_size(files)
    if sum(_kind_of(file.raw) == "xlsx" for file in files) > MAX_WORKBOOKS:
        raise refusal(f"At most {MAX_WORKBOOKS} of the files may be workbooks. Save the others as CSV.")
    tables = []
    for place, file in enumerate(files, start=1):
        name = "".join(filter(str.isprintable, file.name))[:100]
        name = name if name and [each.name for each in files].count(file.name) == 1 else f"file {place}"
        try:
            tables.append(replace(_table(file.raw, assembly), name=name))
        except InvalidInput as error:
            raise InvalidInput(*(Fault(("files", name), f"{quoted(name)}: {f.detail}") for f in error.faults)) from None
    return tables


def _check_size(files: Sequence[File]) -> None:
    if sum(len(file.raw) for file in files) > MAX_IMPORT_BYTES:
        raise refusal(f"The upload is larger than {MAX_IMPORT_BYTES >> 20} MB. Export only the forms that are needed.")
    if len(files) > MAX_FILES:
        raise refusal(f"An import takes at most {MAX_FILES} files.")
    if sum(len(file.raw) for file in files if _is_dataset_json(file.raw)) > MAX_DATASET_JSON_BYTES:
        raise refusal(f"The Dataset-JSON is larger than {MAX_DATASET_JSON_BYTES >> 20} MB. Send it as CSV.")


def _table(raw: bytes, assembly: Assembly) -> Sheet:
    kind = _kind_of(raw)
    if kind == "odm":
        raise refusal("It is an ODM export, which is imported on its own.")
    if kind == "xlsx":
        from app.edc.xlsx.workbooks import open_workbook

        return open_workbook(raw, assembly)
    if kind == "csv":
        return open_delimited(raw, assembly)
    rows = partial(transport_rows, raw) if kind == "xpt" else partial(iter, dataset_rows(raw))
    names = next(rows())[1]
    return Sheet(kind, find_header([(0, names)], Columns(assembly.mapping))._replace(names=names), rows)


def is_odm(raw: bytes) -> bool:
    return _kind_of(raw) == "odm"


def _is_dataset_json(raw: bytes) -> bool:
    opening = raw[:CHUNK].lstrip(b"\xef\xbb\xbf \t\r\n")
    return opening.startswith(b"{") and any(key in opening for key in (b'"datasetJSON', b'"itemGroup', b'"columns"'))


def _kind_of(raw: bytes) -> Format:
    if raw.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "xlsx"
    if raw.startswith(SIGNATURE):
        return "xpt"
    if _is_dataset_json(raw):
        return "dataset-json"
    opening = raw[:CHUNK].decode(marked_encoding(raw) or "utf-8", errors="replace").lstrip("\ufeff \t\r\n")
    if kind := _unreadable_kind(raw, opening):
        raise refusal(f"The file is {kind}. {_ACCEPTED}")
    return "odm" if _XML.match(opening) else "csv"


def _unreadable_kind(raw: bytes, opening: str) -> str | None:
    for signature, kind in _SIGNATURES.items():
        if raw.startswith(signature):
            return kind
    if not opening and len(raw) <= CHUNK:
        return "empty"
    if _HTML.match(opening):
        return "a web page (HTML)"
    if _JSON.match(opening):
        return "JSON"
    return "binary data, not text" if "\0" in opening else None
