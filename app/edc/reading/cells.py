"""Values as a source gives them, before they are understood."""

from dataclasses import dataclass, field

from app.core.faults import Fault, InvalidInput, Path


class Number(str):
    """Text from a source in which a point is always a decimal point."""


class Quantity(Number):
    """A number that is shown with a unit."""

    unit: str


class ZeroByFormula(Number):
    """What a spreadsheet's lookup of an empty cell gives."""


class MissingCode(str):
    """One of SAS's special missing values, such as .U, which say why there is no value."""


class Unreadable(str):
    """Stands for a cell that has no usable value, and says what it holds instead."""


class Merged(Unreadable):
    """A cell that another one covers."""

    top: int
    """That one's row."""
    text: str
    """Its text, if it stands above this one."""


class SerialDate(Unreadable):
    """A spreadsheet's date, which is a value only in a column of dates."""

    date: str


def trimmed(text: str) -> str:
    return text.strip().strip("\ufeff\u200b\u200e\u200f\u2060").strip()


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:60] + "…")


def refusal(detail: str) -> InvalidInput:
    """A fault of the source as a whole."""
    return InvalidInput(Fault((), detail))


def place_of(path: Path) -> str:
    """A path that starts with `rows` or `subjects`, in words."""
    whole, part = ("row", "column") if path[0] == "rows" else ("subject", "item")
    return f"{whole} {path[1]}" + (f", {part} {quoted(str(path[2]))}" if len(path) > 2 else "")


def fault_at(path: Path, detail: str) -> Fault:
    place = place_of(path)
    return Fault(path, f"{place[0].upper()}{place[1:]}: {detail}")


@dataclass(frozen=True, slots=True)
class Cell:
    text: str
    path: Path
    unit: str | None = None
    label: str | None = None
    """What the text stands for, if it is a code in the source's own list of choices."""
    finished: bool = True
    """False on a REDCap form that is not marked complete."""
    negative: bool = False
    """Under a heading such as "Not evaluable"."""
    reason: str = ""
    """Why this one value changed."""
    is_event: bool = False
    """It is one of a subject's many, as in an adverse-event log."""
    instance: object = None
    """The same for all the cells of one row or item group."""
    missing_code: str = ""
    """The code for a missing value that an emptied cell held."""
    address: str = ""
    """In ODM: its event, form and group. That of a removal begins those of all that it removed."""


@dataclass
class RawSubject:
    """Everything that a source holds for one subject, from all of its rows or instances."""

    path: Path
    cells: dict[str, list[Cell]] = field(default_factory=dict)
    uuid: str | None = None
    had_placebo: bool = False

    def add(self, name: str, cell: Cell) -> None:
        self.cells.setdefault(name, []).append(cell)

    def filled(self, name: str) -> list[Cell]:
        return [cell for cell in self.cells.get(name, ()) if trimmed(cell.text)]


def shown(cell: Cell) -> str:
    return quoted(trimmed(cell.text)) + (f" (labelled {quoted(cell.label)})" if cell.label else "")
