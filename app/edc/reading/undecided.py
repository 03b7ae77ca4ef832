"""Cells that leave a question open. They are not blanks, which can mean "none"."""

from app.edc.reading.cells import Cell, RawSubject
from app.edc.reading.words import NO_VALUE, as_word


def is_not_known(cell: Cell) -> bool:
    return as_word(cell.missing_code) not in NO_VALUE


def _says_pending(cell: Cell) -> bool:
    return as_word(cell.label or cell.text) == "pending"


def has_coded_dlt(raw: RawSubject) -> bool:
    return any(cell.missing_code for cell in raw.cells.get("dlt", ()))


def has_open_dlt(raw: RawSubject, *, of_several_visits: bool) -> bool:
    """Whether a "no" in one of their rows leaves another unanswered."""
    return any(
        is_not_known(cell) or ((cell.is_event or of_several_visits) and (cell.missing_code or _says_pending(cell)))
        for cell in raw.cells.get("dlt", ())
    )


def has_open_evaluability(raw: RawSubject) -> bool:
    return any(_says_pending(cell) or is_not_known(cell) for cell in raw.cells.get("evaluable", ()))
