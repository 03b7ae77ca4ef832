"""Recognises a file by its content, since names and media types are often wrong."""

import re
from collections.abc import Sequence

from app.core.doses import Dose
from app.edc.limits import MAX_IMPORT_BYTES
from app.edc.listings.delimited import read_delimited
from app.edc.mapping import FieldMapping
from app.edc.reading.assembly import Assembly
from app.edc.reading.cells import refusal
from app.edc.reading.encodings import CHUNK, marked_encoding
from app.edc.records import Listing

__all__ = ["MAX_IMPORT_BYTES", "read_listing"]

_ACCEPTED = "Send a listing as CSV, TSV or xlsx, or an export as ODM 1.3."
_SIGNATURES = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook (xls), or one with a password",
    b"%PDF": "a PDF",
    b"\x1f\x8b": "compressed with gzip",
    b"{\\rtf": "an RTF document",
    b"HEADER RECORD*******": "a SAS transport file",
}
_HTML = re.compile(r"<(?:!doctype\s+html|html|head|body|table|meta)\b", re.IGNORECASE)
_JSON = re.compile(r'\{\s*["}]|\[\s*[\[\]{"]')
_XML = re.compile(r"<[?!]|<[\w:.-]+(?:\s+[\w:.-]+\s*=|\s*/?>)")


def read_listing(raw: bytes, mapping: FieldMapping, doses: Sequence[Dose]) -> Listing:
    """Raises one InvalidInput with every fault that was found."""
    if len(raw) > MAX_IMPORT_BYTES:
        raise refusal(f"The file is larger than {MAX_IMPORT_BYTES >> 20} MB. Export only the forms that are needed.")
    assembly = Assembly(mapping, doses)
    if raw.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        from app.edc.xlsx.workbooks import read_workbook

        return read_workbook(raw, assembly)
    opening = raw[:CHUNK].decode(marked_encoding(raw) or "utf-8", errors="replace").lstrip("\ufeff \t\r\n")
    if kind := _unreadable_kind(raw, opening):
        raise refusal(f"The file is {kind}. {_ACCEPTED}")
    if _XML.match(opening):
        from app.edc.odm.subjects import read_odm

        return read_odm(raw, assembly)
    return read_delimited(raw, assembly)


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
