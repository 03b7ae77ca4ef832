"""What every format is reduced to, before anything in it is understood."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from app.core.faults import Path
from app.edc.reading.cells import Cell, trimmed
from app.edc.reading.columns import Column
from app.edc.records import Format


@dataclass(eq=False)
class Table:
    """A listing, a worksheet, an ODM form or a repeating REDCap instrument."""

    columns: Mapping[int, str]
    read: Mapping[str, Column]
    """By field."""
    is_log: bool = False
    """Each row is an adverse event."""
    repeats: bool = False
    """A patient may have any number of rows."""
    sheet: str | None = None
    """The name of a worksheet that is screened, and not read."""
    labels: Mapping[int, str] = field(default_factory=dict)
    """The questions behind the columns' names, where the source has them."""


@dataclass(eq=False, slots=True)
class Row:
    table: Table
    patient: object
    """The same for all the rows that make one record."""
    path: Path
    cells: dict[int, Cell]
    """By position. A blank is here only for the DLT, or where a file of changes empties a value."""
    visit: str | None = None
    """An ODM or REDCap event."""

    def cell(self, name: str) -> Cell | None:
        """The one that holds this field, unless it is blank."""
        cell = self.cells.get(column.position) if (column := self.table.read.get(name)) else None
        return cell if cell and trimmed(cell.text) else None

    @property
    def has_a_dose(self) -> bool:
        return bool(self.cell("dose") or self.cell("dose_level"))


@dataclass(frozen=True)
class Source:
    format: Format
    tables: list[Table]
    rows: list[Row]
    names: Mapping[str, str]
    """The source's name for each field that it holds."""
    changes_only: bool = False
    from_redcap: bool = False
    uuids: Mapping[object, str] = field(default_factory=dict)
    """By patient."""
