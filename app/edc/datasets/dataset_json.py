"""CDISC Dataset-JSON, versions 1.0 and 1.1, and the latter's NDJSON."""

import json
from typing import Any

from app.edc.listings.sheets import Line
from app.edc.reading.cells import Number, refusal


def dataset_rows(raw: bytes) -> list[Line]:
    """The columns' names, and then the records."""
    try:
        dataset = _dataset(_document(raw.decode(json.detect_encoding(raw))))
        names = [_text(column["name"]) for column in dataset.get("columns") or dataset["items"]]
        records = dataset.get("rows", dataset.get("itemData", [] if dataset.get("records") == 0 else None))
        if not all(isinstance(record, list) for record in records):
            raise TypeError
        rows = [(number, list(map(_text, record))) for number, record in enumerate(records, start=1)]
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
        raise refusal("The file is not one whole dataset in Dataset-JSON 1.0 or 1.1.") from None
    if dataset.get("records") not in (None, len(rows), str(len(rows))):
        raise refusal(f"The Dataset-JSON has {len(rows)} records, which is not as many as it says.")
    return [(0, names), *rows]


def _document(text: str) -> Any:
    """NDJSON has the dataset's description on its first line, and a record on each of the others."""
    document, end = json.JSONDecoder().raw_decode(text := text.lstrip())
    if lines := [line for line in text[end:].split("\n") if line.strip()]:
        if "rows" in document:
            raise ValueError(end)
        document["rows"] = list(map(json.loads, lines))
    return document


def _dataset(document: Any) -> Any:
    if "clinicalData" not in document:
        return document
    (only,) = document["clinicalData"]["itemGroupData"].values()
    return only


def _text(value: object) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return Number(f"{value:.15g}" if isinstance(value, float) else value)
    raise TypeError
