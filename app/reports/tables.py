"""A table that a page or a PDF can lay out."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Cell:
    text: str
    tone: str = ""
    """A colour that repeats what the text says: escalate, stay, deescalate, exclude, wait or muted."""
    marked: bool = False
    note: str = ""
    """Small print under the text."""
    pieces: tuple[str, ...] = ()
    """The text as a list, whose items a page should not break."""
    spoken: str = ""
    """What a screen reader says in place of an abbreviation."""


@dataclass(frozen=True)
class Table:
    """The first cell of each row is its heading."""

    caption: str
    header: tuple[str, ...]
    rows: tuple[tuple[Cell, ...], ...]
    legend: str = ""
    is_grid: bool = False
    """Many narrow, centred columns."""
    wraps: bool = False
    """The last column is running text, and takes the room that is left."""

    @classmethod
    def of(
        cls,
        caption: str,
        header: Iterable[str],
        rows: Iterable[Iterable[object]],
        legend: str = "",
        *,
        is_grid: bool = False,
        wraps: bool = False,
    ) -> "Table":
        cells = tuple(
            tuple(cell if isinstance(cell, Cell) else Cell("" if cell is None else str(cell)) for cell in row)
            for row in rows
        )
        return cls(caption, tuple(header), cells, legend, is_grid, wraps)
